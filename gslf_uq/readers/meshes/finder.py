"""The cells that hold many points."""

import numba
import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.readers.meshes.box_tree import BoxTree, box_tree, boxes_meeting
from gslf_uq.readers.meshes.geometry import coincidence

# In barycentric coordinates, for the rounding of map coordinates in thin cells.
_SLACK = 1e-6


class CellFinder:
    def __init__(self, points: Floats, cells: Indices) -> None:
        corners, margin = points[cells], 100 * coincidence(points)
        self._starts = np.ascontiguousarray(corners[:, 0])
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        self._tree = box_tree(corners.min(axis=1) - margin, corners.max(axis=1) + margin)

    def __call__(self, x: Floats, guesses: Indices) -> Indices:
        """For points shaped (d, n). A point on a side stays in its guess; one outside is moved."""
        rows, guesses = np.ascontiguousarray(x.T), guesses.astype(np.int64)
        return _find(self._tree, self._starts, self._inverses, rows, guesses)


@numba.njit(cache=True)
def _depth(starts: Floats, inverses: Floats, cell: int, point: Floats) -> float:
    """The least barycentric coordinate."""
    least, rest = 1.0, 1.0
    for k in range(len(point)):
        weight = 0.0
        for axis in range(len(point)):
            weight += (point[axis] - starts[cell, axis]) * inverses[cell, axis, k]
        least, rest = min(least, weight), rest - weight
    return min(least, rest)


@numba.njit(cache=True)
def _find(tree: BoxTree, starts: Floats, inverses: Floats, x: Floats, cells: Indices) -> Indices:
    near = np.empty(len(starts), np.int64)
    for n in range(len(x)):
        if 0 <= cells[n] < len(starts) and _depth(starts, inverses, cells[n], x[n]) >= -_SLACK:
            continue
        count = boxes_meeting(tree, x[n], x[n], near)
        deepest = -np.inf
        for k in range(count or len(starts)):
            cell = near[k] if count else k
            depth = _depth(starts, inverses, cell, x[n])
            if depth > deepest:
                cells[n], deepest = cell, depth
    return cells
