"""Streamlines that each carry the same share of the flow, so that they crowd where it is fast.

They start where water enters. The cellwise flux q is not conservative: it seems to cross walls. Its
weak divergence is exact, though: −∫ q·∇φ is the inflow at the node of the hat function φ.
"""

import math
from typing import NamedTuple

import numpy as np
import pyvista
from scipy.sparse import csc_array

from gslf_uq.arrays import Floats, Indices
from gslf_uq.output.paraview import to_grid
from gslf_uq.output.snapshot import Snapshot

_CANDIDATES_PER_SEED = 128
_TINY = np.finfo(float).tiny


class Inflow(NamedTuple):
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


def trace_streamlines(snapshot: Snapshot, count: int) -> list[Floats]:
    """Follow `darcy_flux` from `count` points of inflow. Each line has shape (k, d).

    A source gets twice as many, since it spreads them over the whole domain.
    """
    dimension, flux = snapshot.dimension, snapshot.cell_data["darcy_flux"]
    fastest = np.abs(flux).max()
    if not 0 < fastest < np.inf:
        return []
    # VTK's tolerances suit lengths and speeds near 1, not map coordinates and fluxes of 1e-12.
    origin, size = snapshot.points.min(axis=0), np.ptp(snapshot.points, axis=0).max()
    points = (snapshot.points - origin) / size
    inflow = find_inflow(Snapshot(points, snapshot.cells, {}, {"darcy_flux": flux / fastest}))
    seeds = inflow.seeds(2 * count if inflow.mostly_from_source else count)
    if not len(seeds):
        return []
    grid = to_grid(Snapshot(points, snapshot.cells, {"velocity": inflow.velocity}))
    # In cell lengths. A line stops up to one step short of the boundary.
    step = min(0.3, 0.002 * size / snapshot.volumes().max() ** (1 / dimension))
    traced = grid.streamlines_from_source(
        pyvista.PolyData(np.pad(seeds, ((0, 0), (0, 3 - dimension)))),
        "velocity",
        integration_direction="forward",
        integrator_type=45,
        interpolator_type="cell",
        initial_step_length=step,
        min_step_length=step / 10,
        max_step_length=step,
        max_steps=50_000,
        max_length=10,
        terminal_speed=1e-14,
        compute_vorticity=False,
    )
    return [
        origin + size * np.array(traced.get_cell(line).points[:, :dimension], dtype=float)
        for line in range(traced.n_cells)
    ]


def find_inflow(snapshot: Snapshot) -> Inflow:
    """Find where the water enters, from the weak divergence of `darcy_flux`."""
    points, cells, dimension = snapshot.points, snapshot.cells, snapshot.dimension
    flux, volumes = snapshot.cell_data["darcy_flux"], snapshot.volumes()
    normals = _outward_normals(points[cells])

    def at_nodes(simplices: Indices, values: Floats) -> Floats:
        starts = np.arange(0, simplices.size + 1, simplices.shape[1])
        incidence = np.ones(simplices.size), simplices.ravel(), starts
        return csc_array(incidence, (len(points), len(simplices))) @ values

    through = np.einsum("mcd,md->mc", normals, flux) / dimension
    entering = np.bincount(cells.ravel(), through.ravel(), len(points))
    patches = at_nodes(cells, volumes).clip(_TINY)
    velocity = at_nodes(cells, flux * volumes[:, None]) / patches[:, None]
    owner, opposite, facets = _boundary(cells)
    areas = np.linalg.norm(normals[owner, opposite], axis=1)
    rim = (at_nodes(facets, areas) / dimension).clip(_TINY)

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
    outward /= np.linalg.norm(outward, axis=1, keepdims=True).clip(_TINY)
    velocity -= (wall * np.einsum("nd,nd->n", velocity, outward))[:, None] * outward

    # Each node's inflow is shared among its open facets, and seeds start a hair inside them.
    owner, facets, areas = owner[~closed], facets[~closed], areas[~closed]
    opening = at_nodes(facets, areas).clip(_TINY)
    rates = (crossing * rim / opening)[facets].sum(axis=1) * areas
    corners = points[np.column_stack([facets, facets[:, -1]])]
    corners += 1e-3 * (points[cells[owner]].mean(axis=1, keepdims=True) - corners)
    rates = np.concatenate([sources, rates]).clip(min=0)
    return Inflow(velocity, np.concatenate([points[cells], corners]), rates, len(cells))


def _outward_normals(corners: Floats) -> Floats:
    """The outward normal of the facet opposite each corner of each cell, times its area."""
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
