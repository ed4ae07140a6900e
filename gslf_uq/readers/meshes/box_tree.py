"""A bounding-box tree: the boxes that meet a given one, and the cells that hold given points."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.readers.meshes.geometry import coincidence

# In barycentric coordinates, for the rounding of map coordinates in thin cells.
_SLACK = 1e-6


class BoxTree(NamedTuple):
    """A binary tree: node i has the children 2i and 2i + 1, and leaf j the box `order[j]`."""

    low: Floats
    high: Floats
    order: Indices


def box_tree(low: Floats, high: Floats) -> BoxTree:
    """The tree of the boxes with these corners, each of shape (n, d)."""
    leaves = 1 << (len(low) - 1).bit_length()
    # In units of a typical box, so that flat boxes are stacked before they are tiled.
    ordered = KDTree((low + high) / (high - low).mean(axis=0), leafsize=4).indices
    # Spread evenly over the leaves, the boxes are halved where the k-d tree has halved them.
    own, order = np.arange(len(low)) * leaves // len(low), np.zeros(leaves, np.int64)
    lows, highs = (np.full((2 * leaves, low.shape[1]), end) for end in (np.inf, -np.inf))
    order[own], lows[leaves + own], highs[leaves + own] = ordered, low[ordered], high[ordered]
    while leaves > 1:
        left, right = slice(leaves, 2 * leaves, 2), slice(leaves + 1, 2 * leaves, 2)
        lows[leaves // 2 : leaves] = np.minimum(lows[left], lows[right])
        highs[leaves // 2 : leaves] = np.maximum(highs[left], highs[right])
        leaves //= 2
    return BoxTree(lows, highs, order)


@numba.njit(cache=True)
def boxes_meeting(tree: BoxTree, low: Floats, high: Floats, found: Indices) -> int:
    """Put the boxes that meet one box into `found`, and count them."""
    lows, highs, order = tree
    leaves, node, count = len(lows) // 2, 1, 0
    while node:
        meets = True
        for axis in range(len(low)):
            meets &= (lows[node, axis] <= high[axis]) & (highs[node, axis] >= low[axis])
        if meets and node < leaves:
            node *= 2
            continue
        if meets:
            found[count] = order[node - leaves]
            count += 1
        while node & 1:
            node >>= 1
        node += node > 0
    return count


class CellFinder:
    """The search for the cells that hold many points."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        corners, margin = points[cells], 100 * coincidence(points)
        self._starts = np.ascontiguousarray(corners[:, 0])
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        self._tree = box_tree(corners.min(axis=1) - margin, corners.max(axis=1) + margin)

    def __call__(self, x: Floats, guesses: Indices) -> Indices:
        """The cell that each point, shaped (d, n), is deepest in. On a side, it keeps its guess."""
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
