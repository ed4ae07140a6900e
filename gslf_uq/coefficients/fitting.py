"""Meshes fitted to a sample's interfaces."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.coefficients.cutting import cut
from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import Descent, SimplexMesh
from gslf_uq.meshes.sample import Jumping, LevelSet, Simplices, Sites
from gslf_uq.meshes.sample_ids import SampleIds


@dataclass(frozen=True, eq=False)
class Pieces:
    """Simplices after cutting, laid out as in `Cut`, with a value in each one's own bands."""

    points: Floats
    cells: Indices
    parent: Indices
    facets: Indices
    facet_parent: Indices
    bands: dict[str, Floats]
    sample_ids: SampleIds


def fitted_to(background: SimplexMesh, sample: Jumping) -> SimplexMesh:
    """Cut the mesh along the level sets of the sample's functions, interpolated linearly.

    The vertices of the background keep their numbers.
    """
    return cut_along(background, sample.level_sets())


def cut_along(background: SimplexMesh, level_sets: Mapping[str, LevelSet]) -> SimplexMesh:
    """Cut a mesh along level sets, which are given by name."""
    if not level_sets:
        return background
    pieces = follow(level_sets, background.simplices, background.points, background.facets)
    is_changed = np.arange(len(pieces.cells)) >= len(background.cells)
    is_changed[pieces.parent[len(background.cells) :]] = True
    changed = np.flatnonzero(is_changed).astype(np.int32)
    return SimplexMesh(
        pieces.points,
        pieces.cells,
        pieces.facets,
        background.facet_roots[pieces.facet_parent],
        background.origin,
        Descent("cut", background, pieces.parent, changed),
        pieces.bands,
        pieces.sample_ids,
    )


def follow(
    level_sets: Mapping[str, LevelSet],
    simplices: Simplices,
    points: Floats,
    facets: Indices | None = None,
) -> Pieces:
    """Cut simplices along level sets, where those are used.

    `points` are the vertices in any coordinates of the simplices' own dimension. A function that
    jumps itself waits for a later stage, and is then cut apart in each of its continuous parts.
    """
    facets = np.empty((0, points.shape[1]), np.int32) if facets is None else facets
    numbers = (np.arange(len(rows), dtype=np.int32) for rows in (simplices, facets))
    waiting, vertices = dict(level_sets), simplices.vertices
    cells, sample_ids = simplices.corners, vertices.sample_ids
    pieces = Pieces(points, cells, next(numbers), facets, next(numbers), {}, sample_ids)
    while waiting:
        ready = [name for name, item in waiting.items() if not waiting.keys() & item.needs]
        names, functions, masks = [], [], []
        for name in ready:
            level_set = waiting.pop(name)
            used = level_set.used(simplices)
            used = None if used is None else used[pieces.parent]
            for sites, mask in _continuous_parts(level_set, level_sets, pieces, vertices, used):
                names.append(name)
                functions.append(_sampled(name, level_set, sites, pieces.cells, mask))
                masks.append(mask)
        result = cut(
            pieces.points, pieces.cells, pieces.facets, functions, masks, pieces.sample_ids
        )
        bands = {name: values[result.parent] for name, values in pieces.bands.items()}
        for name, mask, values in zip(names, masks, result.band_values, strict=True):
            if mask is not None and name in bands:
                values = np.where(mask[result.parent], values, bands[name])
            bands[name] = values
        parent, facet_parent = (
            pieces.parent[result.parent],
            pieces.facet_parent[result.facet_parent],
        )
        points, cells, sample_ids = result.points, result.cells, result.inherit(pieces.sample_ids)
        pieces = Pieces(points, cells, parent, result.facets, facet_parent, bands, sample_ids)
        if waiting:
            x = np.ascontiguousarray(result.extend(vertices.x.T).T)
            vertices = Sites(x, np.zeros(x.shape[1], np.int32), sample_ids=sample_ids)
    return pieces


def _continuous_parts(
    level_set: LevelSet,
    level_sets: Mapping[str, LevelSet],
    pieces: Pieces,
    vertices: Sites,
    used: Mask | None,
) -> Iterator[tuple[Sites, Mask | None]]:
    """Each set of pieces on which a function is continuous, with its sites there."""
    if used is not None and not used.any():
        return
    needed = {name: pieces.bands[name] for name in level_set.needs if name in pieces.bands}
    if not needed:
        yield vertices, used
        return
    rows = np.arange(len(pieces.cells)) if used is None else np.flatnonzero(used)
    bands = [
        level_sets[name].levels(values.min(), values.max()).searchsorted(values[rows], "right")
        for name, values in needed.items()
    ]
    _, first, part = np.unique(bands, axis=1, return_index=True, return_inverse=True)
    for k, row in enumerate(rows[first]):
        mask = np.zeros(len(pieces.cells), bool)
        mask[rows[part == k]] = True
        frozen = {name: np.full(len(vertices), values[row]) for name, values in needed.items()}
        yield replace(vertices, bands=frozen), mask


def _sampled(
    name: str, level_set: LevelSet, sites: Sites, cells: Indices, mask: Mask | None
) -> tuple[Floats, Floats]:
    values = np.broadcast_to(level_set.function(sites), len(sites))
    corners = slice(None) if mask is None else cells[mask].ravel()
    seen, sample_ids = values[corners], sites.sample_ids[corners]
    if not (is_finite := np.isfinite(seen)).any():
        raise SampleError(f"the function beneath '{name}' is not finite")
    if not is_finite.all():
        seen, sample_ids = seen[is_finite], sample_ids[is_finite]
    low, high = sample_ids.extent(seen)
    if sample_ids.labels is not None:  # a sample may have no cell in the mask
        low, high = np.where(low <= high, (low, high), seen[0])
    if not np.isfinite(values).all():
        # A logarithm may be infinite on the boundary, or a branch undefined where it is not taken.
        mean = sample_ids.sum(seen) / np.maximum(sample_ids.sum(np.ones(len(seen))), 1)
        cases = np.isnan(values), values == np.inf, values == -np.inf
        values = np.select(cases, [*map(sites.sample_ids.spread, (mean, high, low))], values)
    return values, level_set.levels(low, high)
