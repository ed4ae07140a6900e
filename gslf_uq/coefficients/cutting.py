"""Cut a simplex mesh along level sets of piecewise linear functions, keeping it conforming.

The functions are taken one after another. For each, new points go only where a level crosses an
edge, and each band of a crossed cell is triangulated on its own. Tolerances are relative to the
range of W on the crossed cells:

- Levels closer than `MERGE` count as one.
- At a vertex within `SNAP` of a level, W moves on to that level. This shifts a thin band nearby,
  and pinches it only if it is thinner than `SNAP` itself.
- Where a piece would still be too flat for float64, as when slivers of two functions cross, the
  vertex of its cell nearest to a level snaps too, however far, and the mesh is cut again.

A function may be wanted in some cells only. Then only edges between their vertices get new points,
and each cell around them is the cone from its other vertices over the pieces of such a side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask, for_kernel
from gslf_uq.coefficients import cutting_kernels as kernels
from gslf_uq.errors import InputError
from gslf_uq.meshes.sample_ids import ALONE, SampleIds

MERGE = 1e-9
# By dimension. A level that passes a vertex at ε leaves tetrahedra of volume ε².
SNAP = {1: 1e-9, 2: 1e-9, 3: 1e-7}
# The most simplices in one band of a simplex, by its number of corners.
_PIECES_PER_BAND = {1: 1, 2: 1, 3: 3, 4: 9}
# The levels of a batch form one list, with each sample's between two that no function reaches.
_FENCE = 1e300


class _NewPoints(NamedTuple):
    """Points that lie the fraction `t` of the way from vertex `start` to vertex `end`."""

    start: Indices
    end: Indices
    t: Floats

    def extend(self, values: Floats) -> Floats:
        t = self.t if values.ndim == 1 else self.t[:, None]
        start = values.take(self.start, axis=0)
        return np.concatenate((values, start + t * (values.take(self.end, axis=0) - start)))


@dataclass(frozen=True, eq=False)
class Cut:
    """A mesh cut along level sets. Where nothing was cut, it shares the arrays it was made from.

    Attributes:
        points: The old points, unmoved and in order, then the new ones.
        cells: The pieces. An uncut cell keeps its place and its vertex order, the first piece of a
            cut cell takes that cell's place, and further pieces follow. A piece has either
            orientation, and starts at the vertex from which its Jacobian is best computed.
        parent: The old cell of each piece.
        facets: The pieces of the given facets, laid out like the cells.
        facet_parent: The given facet of each of these.
        band_values: For each level set, W at the midpoint of each piece, pulled strictly inside
            the piece's band. A piece on which W equals a level belongs to the band above.
    """

    points: Floats
    cells: Indices
    parent: Indices
    facets: Indices
    facet_parent: Indices
    band_values: tuple[Floats, ...]
    _new_points: tuple[_NewPoints, ...] = field(repr=False)

    def extend(self, values: Floats) -> Floats:
        """Values at the old points, one row for each, interpolated to all points."""
        return _extended(values, self._new_points)

    def inherit(self, sample_ids: SampleIds) -> SampleIds:
        """The sample of each point, given those of the old points."""
        return _inherited(sample_ids, self._new_points)


def cut(
    points: Floats,
    cells: Indices,
    facets: Indices,
    level_sets: Sequence[tuple[Floats, Floats]],
    wanted: Sequence[Mask | None] | None = None,
    sample_ids: SampleIds = ALONE,
) -> Cut:
    """Cut a conforming simplex mesh in one, two or three dimensions along level sets.

    Args:
        points: Coordinates, shape (n, d). Thin bands are resolved best near the origin.
        cells: Vertex numbers, shape (m, d + 1), in any orientation.
        facets: Vertex numbers of the facets to keep track of, shape (k, d).
        level_sets: Pairs of a function's n vertex values and the ascending levels to cut it at.
        wanted: For each level set, the cells that must be cut along it, or None for all. Its band
            values hold in those cells only.
        sample_ids: The sample of each point. Levels may then have a row for each sample.
    """
    points = for_kernel(points, np.float64)
    if points.ndim != 2 or points.shape[1] not in SNAP:
        raise InputError(f"points must have shape (n, d) with d = 1, 2 or 3, not {points.shape}.")
    n, d = points.shape
    cells, facets = _simplices("cells", cells, d + 1, n), _simplices("facets", facets, d, n)
    functions, function_of_set = _distinct_functions(level_sets, n)

    places: list[Mask | None] = [np.zeros(len(cells), bool) for _ in functions]
    for i, mask in zip(function_of_set, wanted or [None] * len(level_sets), strict=True):
        so_far = places[i]
        places[i] = None if mask is None or so_far is None else so_far | mask

    mesh = _Mesh(points, cells, facets, sample_ids)
    limits = [mesh.cut_along(*pair, mask) for pair, mask in zip(functions, places, strict=True)]
    band_values = [np.empty(len(mesh.cells)) for _ in functions]
    for i, (values, _) in enumerate(functions):
        values = _extended(values, mesh.new_points)
        kernels.midpoint_values(mesh.cells, values, mesh.bands[i], *limits[i], band_values[i])
        if (mask := places[i]) is not None:
            elsewhere = ~mask[mesh.parent]
            band_values[i][elsewhere] = values[mesh.cells[elsewhere]].mean(axis=1)
    return Cut(
        mesh.points,
        mesh.cells,
        mesh.parent,
        mesh.facets,
        mesh.facet_parent,
        tuple(band_values[i] for i in function_of_set),
        tuple(mesh.new_points),
    )


def _simplices(name: str, simplices: Indices, corners: int, n: int) -> Indices:
    simplices = for_kernel(simplices, np.int32)
    if simplices.size == 0:
        return simplices.reshape(0, corners)
    if simplices.shape[1:] != (corners,):
        raise InputError(f"{name} must have {corners} columns, but have shape {simplices.shape}.")
    if simplices.view(np.uint32).max() >= n:
        raise InputError(f"{name} must hold vertex numbers from 0 to {n - 1}.")
    return simplices


def _distinct_functions(
    level_sets: Sequence[tuple[Floats, Floats]], n: int
) -> tuple[list[tuple[Floats, Floats]], list[int]]:
    """Pool the levels of a repeated function: cutting twice would add points inside the cells."""
    functions: list[tuple[Floats, Floats]] = []
    function_of_set = []
    for values, levels in level_sets:
        values, levels = for_kernel(values, np.float64), for_kernel(levels, np.float64)
        if values.shape != (n,) or not np.isfinite(values).all():
            raise InputError(f"a level set needs one finite value at each of the {n} points.")
        is_finite = levels.ndim == 2 or (levels.ndim == 1 and np.isfinite(levels).all())
        if not is_finite or (levels[..., 1:] < levels[..., :-1]).any():
            raise InputError("the levels of a level set must be finite and in ascending order.")
        same = (i for i, (other, _) in enumerate(functions) if np.array_equal(values, other))
        i = next(same, len(functions))
        if i == len(functions):
            functions.append((values, levels))
        else:
            functions[i] = values, _pooled(functions[i][1], levels)
        function_of_set.append(i)
    return functions, function_of_set


def _pooled(first: Floats, second: Floats) -> Floats:
    if first.ndim == second.ndim == 1:
        return np.union1d(first, second)
    count = len(first if first.ndim == 2 else second)
    return np.sort(np.hstack([np.broadcast_to(t, (count, t.shape[-1])) for t in (first, second)]))


def _fenced(rows: Floats) -> Floats:
    fences = np.full((len(rows), 1), _FENCE)
    levels = np.hstack([-fences, rows, fences])
    return levels[np.isfinite(levels)]


class _Bands:
    """The bands that each vertex touches, and the simplices and edges crossed in consequence."""

    def __init__(self, values: Floats, levels: Floats, sample_ids: SampleIds) -> None:
        self.values, self.levels = values, levels
        self.low, self.high = np.empty(len(values), np.int32), np.empty(len(values), np.int32)
        starts = np.flatnonzero(levels == -_FENCE) + 1
        starts = sample_ids.spread(starts) if len(starts) else starts
        kernels.locate(values, levels, starts, self.low, self.high)
        self.reach = np.zeros(len(values))
        self.snapped, self.priority = np.empty(len(values)), np.empty(len(values))

    def classify(self, simplices: Indices) -> tuple[Indices, Indices]:
        """Return the crossed simplices, and the band of each simplex (the last, if crossed)."""
        band, crossed = np.empty(len(simplices), np.int32), np.empty(len(simplices), np.int32)
        count = kernels.find_crossed(
            simplices, self.values, self.levels, self.low, self.high, band, crossed
        )
        return crossed[:count], band

    def snap(self, cells: Indices) -> None:
        state = self.reach, self.low, self.high, self.snapped, self.priority
        kernels.snap_vertices(cells.ravel(), self.values, self.levels, *state)

    def reach_further(self, cells: Indices) -> None:
        """In each cell, let the vertex that is nearest to a crossing level reach it."""
        low, high, values = self.low[cells], self.high[cells], self.values[cells]
        down = values - self.levels.take(low - 1, mode="clip")
        up = self.levels.take(high, mode="clip") - values
        down[low <= high.min(axis=1, keepdims=True)] = np.inf
        up[high >= low.max(axis=1, keepdims=True)] = np.inf
        distance = np.minimum(down, up)
        nearest = np.arange(len(cells)), distance.argmin(axis=1)
        np.maximum.at(self.reach, cells[nearest], 1.01 * distance[nearest])

    def cross_edges(self, cells: Indices) -> _NewPoints:
        """Place a point wherever a level crosses an edge of these cells."""
        self.head = np.full(len(self.values), -1, np.int32)
        self.edges = np.empty((len(cells) * cells.shape[1] ** 2 // 2, 4), np.int32)
        count = kernels.number_edges(cells, self.low, self.high, self.head, self.edges)
        edges = self.edges[:count]
        crossings = self.low.take(edges[:, 1]) - self.high.take(edges[:, 0])
        start, end, offset, _ = edges.repeat(crossings, axis=0).T
        level = np.arange(len(self.values), len(self.values) + len(start)) - offset
        bottom = self.snapped.take(start)
        rise = self.snapped.take(end) - bottom
        t = (self.levels.take(level) - bottom) / rise
        if cells.shape[1] == 4:
            # To avoid flat angles, diagonals start from the old vertex farthest from a level, or
            # else from the new point on the steepest edge that is nearest to its middle.
            ranks = (-1 - 1e-3 * abs(t - 0.5)) / rise
            self.priority = _rounded(np.concatenate((self.priority[: len(self.values)], ranks)))
        return _NewPoints(start, end, t)

    def split(self, simplices: Indices, points: Floats) -> tuple[Indices, Indices, Indices]:
        """Return the pieces of crossed simplices, with the simplex and the band of each."""
        corners = simplices.shape[1]
        room = _PIECES_PER_BAND[corners] * kernels.count_bands(simplices, self.low, self.high)
        pieces = np.empty((room, corners), np.int32)
        source, band = np.empty(room, np.int32), np.empty(room, np.int32)
        state = self.priority, self.low, self.high, self.head, self.edges
        count = kernels.split(simplices, points, *state, pieces, source, band)
        if count < 0:
            raise InputError("a facet to cut is not a facet of any cell.")
        return pieces[:count], source[:count], band[:count]


class _Mesh:
    """A partly cut mesh."""

    def __init__(
        self, points: Floats, cells: Indices, facets: Indices, sample_ids: SampleIds
    ) -> None:
        self.points, self.cells, self.facets = points, cells, facets
        self.old_cells, self.old_sample_ids = cells, sample_ids
        self.parent = np.arange(len(cells), dtype=np.int32)
        self.facet_parent = np.arange(len(facets), dtype=np.int32)
        self.bands: list[Indices] = []  # of each cell, for each function so far
        self.new_points: list[_NewPoints] = []

    def cut_along(
        self, values: Floats, levels: Floats, wanted: Mask | None
    ) -> tuple[Floats, Floats]:
        """Cut along one function. Return a floor and a ceiling strictly inside each band."""
        values, active = _extended(values, self.new_points), None
        if wanted is not None:
            active = np.zeros(len(values), bool)
            active[self.cells[wanted[self.parent]]] = True
        sample_ids = _inherited(self.old_sample_ids, self.new_points)
        # The ends of the clusters of merged levels.
        bottoms = tops = _fenced(levels) if levels.ndim == 2 else levels
        while True:
            bands = _Bands(values, bottoms, sample_ids)
            near, band = bands.classify(self.cells)
            near = _with_an_edge(near, self.cells, active)
            least_gap = self._set_tolerances(bands, near)
            gaps = np.abs(bottoms[1:] - tops[:-1])
            apart = gaps > np.maximum(least_gap[1:], least_gap[:-1])
            if apart.all():
                break
            bottoms, tops = bottoms[np.append(True, apart)], tops[np.append(apart, True)]
        self.bands.append(band)
        if len(near):
            self._split(bands, near, active)

        # The margin lets a band's value survive the rounding in a transform of W.
        floor, ceiling = np.concatenate(([-np.inf], tops)), np.concatenate((bottoms, [np.inf]))
        scale = max(values.max(initial=0), -values.min(initial=0)) or 1.0
        margin = np.minimum((ceiling - floor) / 4, MERGE * scale)
        return floor + margin, ceiling - margin

    def _set_tolerances(self, bands: _Bands, near: Indices) -> Floats:
        least_gap = kernels.SAFETY * kernels.EPSILON * abs(bands.levels)
        cells = self.cells.take(near, axis=0), self.old_cells.take(self.parent.take(near), axis=0)
        state = bands.low, bands.high, SNAP[self.points.shape[1]], MERGE, bands.reach, least_gap
        kernels.set_tolerances(self.points, bands.values, *cells, *state)
        return least_gap

    def _split(self, bands: _Bands, near: Indices, active: Mask | None) -> None:
        near_cells = self.cells.take(near, axis=0)
        while True:  # Each round snaps a vertex more, and a cell with all of them snapped is whole.
            bands.snap(near_cells)
            crossed, self.bands[-1][near] = bands.classify(near_cells)
            cells = near_cells.take(crossed, axis=0)
            new = bands.cross_edges(cells)
            points = new.extend(self.points)
            pieces, source, band = bands.split(cells, points)
            unsafe = np.empty(len(pieces), np.int32)
            count = kernels.find_unsafe(points, pieces, unsafe)
            if count == 0:
                break
            bands.reach_further(cells[source[unsafe[:count]]])

        crossed, (sides, _) = near.take(crossed), bands.classify(self.facets)
        sides = _with_an_edge(sides, self.facets, active)
        side_pieces, side_source, _ = bands.split(self.facets.take(sides, axis=0), points)
        if active is not None:
            new, numbers = _only_between(active, new)
            points = new.extend(self.points)
            pieces, kept = _collapsed(numbers[pieces], source)
            source, band = source[kept], band[kept]
            side_pieces, kept = _collapsed(numbers[side_pieces], side_source)
            side_source = side_source[kept]

        further = crossed.take(source[len(crossed) :])
        self.points = points
        self.new_points.append(new)
        self.cells = _replace(self.cells, crossed, pieces)
        self.parent = _inherit(self.parent, further)
        earlier = [_inherit(other, further) for other in self.bands[:-1]]
        self.bands = [*earlier, _replace(self.bands[-1], crossed, band)]
        self.facets = _replace(self.facets, sides, side_pieces)
        self.facet_parent = _inherit(self.facet_parent, sides.take(side_source[len(sides) :]))


def _rounded(priorities: Floats) -> Floats:
    """Priorities to six digits, so that equal ones tie exactly and the vertex numbers decide.

    The steps lie at irrational numbers, which no symmetric mesh or level meets.
    """
    with np.errstate(divide="ignore"):
        return np.sign(priorities) * np.exp(np.round(np.log(np.abs(priorities)) + 1 / np.pi, 6))


def _extended(values: Floats, new_points: Sequence[_NewPoints]) -> Floats:
    for new in new_points:
        values = new.extend(values)
    return values


def _inherited(sample_ids: SampleIds, new_points: Sequence[_NewPoints]) -> SampleIds:
    for new in new_points:
        if sample_ids.labels is not None:
            sample_ids = SampleIds(_inherit(sample_ids.labels, new.start), sample_ids.count)
    return sample_ids


def _with_an_edge(chosen: Indices, simplices: Indices, active: Mask | None) -> Indices:
    return chosen if active is None else chosen[active[simplices[chosen]].sum(axis=1) > 1]


def _only_between(active: Mask, new: _NewPoints) -> tuple[_NewPoints, Indices]:
    """The points between active vertices, and all points' numbers once the rest slide to an end."""
    keep = active[new.start] & active[new.end]
    slid = np.where(active[new.start], new.end, new.start)
    numbers = np.where(keep, len(active) + np.cumsum(keep) - 1, slid)
    kept = _NewPoints(new.start[keep], new.end[keep], new.t[keep])
    return kept, np.concatenate((np.arange(len(active)), numbers)).astype(np.int32)


def _collapsed(pieces: Indices, source: Indices) -> tuple[Indices, Indices]:
    """The distinct pieces with distinct corners, and their rows: first one of each simplex."""
    corners, rows = np.unique(np.sort(pieces, axis=1), axis=0, return_index=True)
    rows = np.sort(rows[(corners[:, 1:] > corners[:, :-1]).all(axis=1)])
    first = np.unique(source[rows], return_index=True)[1]
    rows = np.concatenate((rows[first], np.delete(rows, first)))
    return pieces[rows], rows


def _replace(rows: Indices, crossed: Indices, pieces: Indices) -> Indices:
    rows = np.concatenate((rows, pieces[len(crossed) :]))
    rows[crossed] = pieces[: len(crossed)]
    return rows


def _inherit(labels: Indices, sources: Indices) -> Indices:
    return np.concatenate((labels, labels.take(sources)))
