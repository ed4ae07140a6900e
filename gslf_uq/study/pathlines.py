"""The paths of a study's particles, gathered from samples that are solved again."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Method
from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.output.tables import describe_end
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.travel import Track

_MOST_PATHS, _FEWEST_PATHS, _ALL_CELLS = 100, 10, 500_000
_SHARP = 0.9  # the cosine between two facets, beneath which their edge is drawn


def write_bundle(
    model: Model,
    samples: Iterable[tuple[int, PdeSample]],
    method: Method,
    level: int,
    folder: Path,
    draw: bool,
) -> None:
    """Write the paths of the first samples, on the meshes of the mean fields."""
    affordable = max(_ALL_CELLS // model.domain.cell_count(level), _FEWEST_PATHS)
    count = min(affordable, _MOST_PATHS) if model.equation.ends else 0
    tracks = {}
    for index, sample in islice(samples, count):
        # The run may not have solved this sample on this mesh, and its numbers stand without.
        with suppress(SampleError):
            solution = model.discretisation.solution(sample, method, level)
            tracks[index] = model.equation.travel.tracks(solution)
    write_tracks(model, tracks, folder, draw)


def write_tracks(model: Model, tracks: Mapping[int, list[Track]], folder: Path, draw: bool) -> None:
    """Write and draw the `tracks` of some samples, which are given by their indices."""
    if not any(tracks.values()):
        return
    from gslf_uq.output.paths import Bundle, Pathline, draw_paths, write_paths  # slow to import

    particles = [*dict.fromkeys(end.travel_time for end in model.equation.ends)]
    ends = [*dict.fromkeys((end.kind, end.place) for end in model.equation.ends)]
    lines = [
        Pathline(points, times, index, particles.index(end.travel_time), ends.index(end[1:]))
        for index, found in tracks.items()
        for points, times, end in found
    ]
    outline, wells = _outline(model.domain.mesh(1)), dict(model.equation.wells)
    bundle = Bundle(lines, particles, [describe_end(*end) for end in ends], outline, wells)
    write_paths(folder / "paths.vtu", bundle)
    if draw:
        draw_paths(folder / "paths.png", bundle)


def _outline(mesh: SimplexMesh) -> Floats:
    """The facets as segments. In 3D, the edges at which they bend or end."""
    x, facets = mesh.points + mesh.origin, mesh.facets
    if mesh.dimension < 3:
        return x[facets[:, [0, -1]]]
    normals = np.cross(x[facets[:, 1]] - x[facets[:, 0]], x[facets[:, 2]] - x[facets[:, 0]])
    normals = np.repeat(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3, axis=0)
    sides = np.sort(facets[:, [*combinations(range(3), 2)]], axis=2).reshape(-1, 2)
    edges, first, edge, counts = np.unique(sides, True, True, True, axis=0)
    bends = np.abs(np.sum(normals * normals[first[edge.ravel()]], axis=1)) < _SHARP
    return x[edges[(counts != 2) | (np.bincount(edge.ravel(), bends) > 0)]]
