"""Where water enters a domain, found from the Darcy flux of a P1 solution alone.

The cellwise flux q is not conservative: it seems to cross walls. Its weak divergence is exact,
though: −∫ q·∇φ is the inflow at the node of the hat function φ, by boundary and source together,
and vanishes at every other node.
"""

import math
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.output.snapshot import Snapshot

_CANDIDATES_PER_SEED = 128


@dataclass(frozen=True)
class Inflow:
    """The flux as a continuous field, and the rate at which it enters by each simplex."""

    velocity: Floats  # (n, d), tangential on walls
    simplices: Floats  # (k, d + 1, d): the cells, then the boundary facets with a corner repeated
    rates: Floats  # (k,), none negative
    cell_count: int

    @property
    def mostly_from_source(self) -> bool:
        return bool(self.rates[: self.cell_count].sum() > self.rates.sum() / 2)

    def seeds(self, count: int) -> Floats:
        """Points that each stand for an equal share of the inflow."""
        total = self.rates.sum()
        if not total > 0:
            return np.empty((0, self.velocity.shape[1]))
        size = count * _CANDIDATES_PER_SEED
        chosen = np.searchsorted(np.cumsum(self.rates), (np.arange(size) + 0.5) * total / size)
        # The gaps between sorted uniform numbers are uniform barycentric coordinates.
        steps = np.sqrt([2, 3, 5][: self.velocity.shape[1]])
        cuts = np.outer(np.arange(1, size + 1), steps) % 1
        cuts[chosen >= self.cell_count, -1] = 1
        weights: Floats = np.diff(np.sort(cuts), prepend=0, append=1)
        return np.array(_spread(np.einsum("kc,kcd->kd", weights, self.simplices[chosen]), count))


def find_inflow(snapshot: Snapshot) -> Inflow:
    points, cells, dimension = snapshot.points, snapshot.cells, snapshot.dimension
    flux = snapshot.cell_data["darcy_flux"]
    volumes = snapshot.volumes()
    normals = _outward_normals(points[cells])

    def at_nodes(simplices: Indices, values: Floats) -> Floats:
        if values.ndim == 2:
            return np.column_stack([at_nodes(simplices, column) for column in values.T])
        sums = np.bincount(simplices.ravel(), np.repeat(values, simplices.shape[1]), len(points))
        return sums.astype(float)  # with no simplices they are integers

    through = np.einsum("mcd,md->mc", normals, flux) / dimension
    entering = np.bincount(cells.ravel(), through.ravel(), len(points))
    patches = np.maximum(at_nodes(cells, volumes), np.finfo(float).tiny)
    velocity = at_nodes(cells, flux * volumes[:, None]) / patches[:, None]

    owner, opposite, facets = _boundary(cells)
    areas = np.linalg.norm(normals[owner, opposite], axis=1)
    rim = np.maximum(at_nodes(facets, areas) / dimension, np.finfo(float).tiny)

    # Inner nodes show the source. What it leaves unexplained on the boundary crosses the boundary.
    inner = ~np.isin(np.arange(len(points)), facets)
    density, known = np.where(inner, entering / patches, 0), inner
    for _ in range(2):  # a corner may have no inner neighbour
        neighbours = at_nodes(cells, known[cells].sum(axis=1, dtype=float))
        nearby = at_nodes(cells, density[cells].sum(axis=1)) / np.maximum(neighbours, 1)
        density, known = np.where(known, density, nearby), neighbours > 0
    sources = density[cells].sum(axis=1) * volumes
    crossing = np.where(inner, 0, entering - density * patches) / rim

    # Left as averaged, the velocity would carry streamlines out through the walls.
    wall = ~inner & (np.abs(crossing) <= 0.05 * np.linalg.norm(velocity, axis=1))
    closed = wall[facets].any(axis=1)
    outward = at_nodes(facets[closed], normals[owner, opposite][closed])
    outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), np.finfo(float).tiny)
    velocity -= (wall * np.einsum("nd,nd->n", velocity, outward))[:, None] * outward

    # Each node's inflow is shared among its open facets, and seeds start a hair inside them.
    owner, facets, areas = owner[~closed], facets[~closed], areas[~closed]
    opening = np.maximum(at_nodes(facets, areas), np.finfo(float).tiny)
    rates = (crossing * rim / opening)[facets].sum(axis=1) * areas
    corners = points[np.column_stack([facets, facets[:, -1]])]
    corners += 1e-3 * (points[cells[owner]].mean(axis=1, keepdims=True) - corners)
    return Inflow(
        velocity,
        np.concatenate([points[cells], corners]),
        np.concatenate([sources, rates]).clip(min=0),
        len(cells),
    )


def _outward_normals(corners: Floats) -> Floats:
    """For each corner of each cell, the outward normal of the opposite facet times its area."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension = edges.shape[1]
    if dimension == 2:
        cofactors = np.stack([edges[:, 1, ::-1] * [1, -1], edges[:, 0, ::-1] * [-1, 1]], axis=1)
    else:
        cofactors = np.cross(np.roll(edges, -1, axis=1), np.roll(edges, -2, axis=1))
    sign = np.sign(np.einsum("md,md->m", cofactors[:, 0], edges[:, 0]))
    inward = cofactors * (sign / math.factorial(dimension - 1))[:, None, None]
    return np.concatenate([inward.sum(axis=1, keepdims=True), -inward], axis=1)


def _boundary(cells: Indices) -> tuple[Indices, Indices, Indices]:
    """The facets that only one cell has: that cell, the corner opposite, and their nodes."""
    size = cells.shape[1]
    others = [np.delete(np.arange(size), corner) for corner in range(size)]
    facets = np.sort(cells[:, others].reshape(-1, size - 1))
    order = np.lexsort(facets.T)
    differs = np.r_[True, np.diff(facets[order], axis=0).any(axis=1), True]
    single = order[differs[:-1] & differs[1:]]
    return single // size, single % size, facets[single]


def _spread(points: Floats, count: int) -> list[Floats]:
    """Split the points into `count` compact groups of equal size, and take each one's middle."""
    if count == 1:
        return [points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]]
    points = points[points[:, np.ptp(points, axis=0).argmax()].argsort()]
    half = count // 2
    split = len(points) * half // count
    return _spread(points[:split], half) + _spread(points[split:], count - half)
