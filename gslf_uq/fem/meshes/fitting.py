"""Meshes fitted to a sample's interfaces."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import SampleError
from gslf_uq.fem.meshes.cutting import cut
from gslf_uq.fem.meshes.mesh import Descent, SimplexMesh
from gslf_uq.fem.sample import LevelSet, Sample, Simplices, Sites


@dataclass(frozen=True, eq=False)
class Pieces:
    """Simplices after cutting, laid out as in `Cut`, with a value in each one's own bands."""

    points: Floats
    cells: Indices
    parent: Indices
    facets: Indices
    facet_parent: Indices
    bands: dict[str, Floats]


def fit(background: SimplexMesh, sample: Sample) -> SimplexMesh:
    """Cut the mesh along the level sets of the sample's functions, interpolated linearly.

    The vertices of the background keep their numbers.
    """
    if not (level_sets := sample.level_sets()):
        return background
    pieces = follow(level_sets, background.simplices, background.points, background.facets)
    further = np.arange(len(background.cells), len(pieces.cells), dtype=np.int32)
    changed = np.concatenate([np.unique(pieces.parent[len(background.cells) :]), further])
    return SimplexMesh(
        pieces.points,
        pieces.cells,
        pieces.facets,
        background.facet_roots[pieces.facet_parent],
        background.origin,
        Descent("cut", background, pieces.parent, changed),
        pieces.bands,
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
    pieces = Pieces(points, simplices.corners, next(numbers), facets, next(numbers), {})
    waiting, vertices = dict(level_sets), simplices.vertices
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
        result = cut(pieces.points, pieces.cells, pieces.facets, functions, masks)
        bands = {name: values[result.parent] for name, values in pieces.bands.items()}
        for name, mask, values in zip(names, masks, result.band_values, strict=True):
            if mask is not None and name in bands:
                values = np.where(mask[result.parent], values, bands[name])
            bands[name] = values
        parent, facet_parent = (
            pieces.parent[result.parent],
            pieces.facet_parent[result.facet_parent],
        )
        pieces = Pieces(result.points, result.cells, parent, result.facets, facet_parent, bands)
        if waiting:
            x = np.ascontiguousarray(result.extend(vertices.x.T).T)
            vertices = Sites(x, np.zeros(x.shape[1], np.int32))
    return pieces


def _continuous_parts(
    level_set: LevelSet,
    level_sets: Mapping[str, LevelSet],
    pieces: Pieces,
    vertices: Sites,
    used: Mask | None,
) -> Iterator[tuple[Sites, Mask | None]]:
    """Each set of pieces in the same bands of what the function needs, and the vertices as seen
    from there."""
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
    seen = values if mask is None else values[cells[mask]]
    if not np.isfinite(values).all():
        # A logarithm may be infinite on the boundary, or a branch undefined where it is not taken.
        if not (seen := seen[np.isfinite(seen)]).size:
            raise SampleError(f"the function beneath '{name}' is not finite")
        values = np.nan_to_num(values, nan=seen.mean(), posinf=seen.max(), neginf=seen.min())
    return values, level_set.levels(seen.min(), seen.max())
