"""Finding the cell that holds a point."""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.meshes.simplex import inlined, kernel


def locate(mesh: SimplexMesh, position: Floats) -> tuple[PerSample, Floats]:
    """The cell that a point is deepest in, and its barycentric coordinates: negative if outside."""
    key = "located", position.tobytes()
    if key not in mesh.cache:
        labels, count = mesh.cell_sample_ids.labels, mesh.sample_ids.count
        sample_ids = np.zeros(len(mesh.cells), np.int32) if labels is None else labels
        cells, weights = _deepest(*mesh.geometry, sample_ids, count, (position - mesh.origin)[None])
        mesh.cache[key] = (cells[0], weights[0]) if labels is None else (cells, weights)
    return mesh.cache[key]


@kernel
def _deepest(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    sample_ids: Indices,
    count: int,
    positions: Floats,
) -> tuple[Indices, Floats]:
    position = simplex.point(positions, 0, axes)
    best, depths = np.zeros(count, np.int64), np.full(count, -1e300)
    weights = np.empty((count, len(axes) + 1))
    # The second pass is for a point that lies outside.
    for is_thorough in (False, True):
        if is_thorough and depths.min() >= -1e-3:
            break
        for cell, sample_id in enumerate(sample_ids):
            if not is_thorough and _is_aside(points, cells, cell, axes, position[0]):
                continue
            x = simplex.corners(points, cells, cell, axes)
            _, basis = simplex.shape(x, axes)
            least = 1.0
            for i in range(len(axes) + 1):
                least = min(least, simplex.barycentric(x, basis, i, position))
            if least > depths[sample_id]:
                best[sample_id], depths[sample_id] = cell, least
                for i in range(len(axes) + 1):
                    weights[sample_id, i] = simplex.barycentric(x, basis, i, position)
    return best, weights


@inlined
def _is_aside(points: Floats, cells: Indices, cell: int, axes: simplex.Axes, x: float) -> bool:
    low = high = points[cells[cell, 0], 0]
    for i in range(1, len(axes) + 1):
        low, high = min(low, points[cells[cell, i], 0]), max(high, points[cells[cell, i], 0])
    return abs(2 * x - low - high) > 1.1 * (high - low)
