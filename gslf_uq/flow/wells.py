"""Wells: loads at a point, or along a screen in 3D."""

from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.coefficients.values import finite_values
from gslf_uq.meshes import simplex
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Sample, Sites
from gslf_uq.meshes.simplex import kernel

_ON_SIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Pumping:
    """A well on a mesh.

    Attributes:
        ends: Its point, or the two ends of its screen, relative to the mesh's origin.
        cells: The cells that hold it.
        places: The barycentric coordinates of its middle in each.
        rates: What is pumped out of each.
    """

    ends: Floats
    cells: Indices
    places: Floats
    rates: Floats

    @property
    def moments(self) -> Floats:
        """The rates, shared among the corners of their cells."""
        return self.rates[:, None] * self.places


def pumping(sample: Sample, mesh: SimplexMesh, name: str, ends: Floats, a: Floats) -> Pumping:
    """Place a well. A screen draws from each layer by its conductivity `a` across the screen."""
    middle = ends.mean(axis=0)
    cell, place = locate(mesh, middle)
    cells = np.atleast_1d(cell)
    x = np.repeat(middle[:, None], len(cells), axis=1)
    sites = Sites(x, mesh.cell_roots[cells], sample_ids=mesh.cell_sample_ids[cells])
    rates = finite_values(sample.datum(f"wells.{name}"), sites, f"rate of '{name}'")
    if len(ends) == 1:
        return Pumping(ends - mesh.origin, cells, np.atleast_2d(place), rates)
    cells, places, lengths = screened(mesh, ends)
    a, sample_ids = a[cells], mesh.cell_sample_ids[cells]
    across = 1 - (ends[1] - ends[0]) ** 2 / np.sum((ends[1] - ends[0]) ** 2)
    yields = lengths * (a[:, 0] if a.shape[1] == 1 else np.prod(a ** (across / 2), axis=1))
    shares = yields * sample_ids.spread(rates / sample_ids.sum(yields))
    return Pumping(ends - mesh.origin, cells, places, shares)


def screened(mesh: SimplexMesh, ends: Floats) -> tuple[Indices, Floats, Floats]:
    """The pieces of a screen: the cell of each, its middle there, and its share of the length."""
    if (key := ("screen", ends.tobytes())) not in mesh.cache:
        cells, first, last = _near(*mesh.geometry, ends - mesh.origin)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = (first + _ON_SIDE) / (first - last)
        starts = np.where(last > first, crossings, 0).max(axis=1).clip(0)
        stops = np.where(last < first, crossings, 1).min(axis=1).clip(max=1)
        # A screen may run along the sides of several cells, and must count once for each sample.
        labels = mesh.cell_sample_ids[cells].labels
        shifts = np.zeros(len(cells)) if labels is None else 2.0 * labels
        met = np.flatnonzero(stops > starts)
        met = met[np.argsort((starts + shifts)[met], kind="stable")]
        reached = np.maximum.accumulate(np.append(0, (stops + shifts)[met]))[:-1]
        starts[met] = np.maximum(starts[met], reached - shifts[met])
        met = met[stops[met] > starts[met]]
        places = first[met] + (starts + stops)[met, None] / 2 * (last - first)[met]
        mesh.cache[key] = cells[met], places, (stops - starts)[met]
    return mesh.cache[key]


def distances(points: Floats, ends: Floats) -> Floats:
    """The distance of each point from a well."""
    along = ends[-1] - ends[0]
    shares = np.clip((points - ends[0]) @ along / (along @ along or 1), 0, 1)
    return np.linalg.norm(points - ends[0] - shares[..., None] * along, axis=-1)


@kernel
def _near(
    points: Floats, cells: Indices, axes: simplex.Axes, ends: Floats
) -> tuple[Indices, Floats, Floats]:
    """The cells that no side parts from a segment, and the coordinates of its ends in each."""
    near = []
    rows: list[tuple[float, float]] = []
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        _, basis = simplex.shape(x, axes)
        start = len(rows)
        for i in range(len(axes) + 1):
            first = simplex.barycentric(x, basis, i, simplex.point(ends, 0, axes))
            last = simplex.barycentric(x, basis, i, simplex.point(ends, 1, axes))
            if max(first, last) < -_ON_SIDE:
                del rows[start:]
                break
            rows.append((first, last))
        else:
            near.append(cell)
    table = np.array(rows).reshape(len(near), len(axes) + 1, 2)
    return np.array(near), table[:, :, 0].copy(), table[:, :, 1].copy()
