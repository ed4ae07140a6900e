"""A bounding-box tree: the boxes that meet a given one, and the cells that hold given points."""

from typing import NamedTuple

import numba
import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.readers.meshes.geometry import coincidence

# In barycentric coordinates, for the rounding of map coordinates in thin cells.
_SLACK = 1e-6


class BoxTree(NamedTuple):
    """Node i has the children 2i and 2i + 1. Leaf j holds the box `order[j]`."""

    low: Floats
    high: Floats
    order: Indices


def box_tree(low: Floats, high: Floats) -> BoxTree:
    """The tree of the boxes with these corners, each of shape (n, d)."""
    leaves = 1 << (len(low) - 1).bit_length()
    # In units of a typical box, so that flat boxes are stacked before they are tiled.
    centres = (low + high) / (high - low).mean(axis=0)
    order = np.arange(len(low))
    width = leaves
    while width > 4:
        for_each = np.pad(centres[order], [(0, -len(order) % width), (0, 0)], mode="edge")
        groups = np.ascontiguousarray(for_each.T).reshape(low.shape[1], -1, width)
        keys = groups[np.ptp(groups, axis=2).argmax(axis=0), np.arange(groups.shape[1])]
        keys.ravel()[len(order) :] = np.inf
        places = keys.argpartition(width // 2, axis=1) + width * np.arange(len(keys))[:, None]
        order = order[places[places < len(order)]]
        width //= 2
    lows, highs = (np.full((2 * leaves, low.shape[1]), end) for end in (np.inf, -np.inf))
    lows[leaves:][: len(order)], highs[leaves:][: len(order)] = low[order], high[order]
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
