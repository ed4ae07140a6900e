"""Plaza's refinement on the mesh arrays, for half squares: the fast twin of DOLFINx's.

Where two edges of a triangle are the longest, DOLFINx goes by its own numbering. Half squares
have no such tie and stay half squares, so here both give the same mesh.
"""

import math

import numba
import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.meshes.mesh import SimplexMesh


def has_half_squares(mesh: SimplexMesh) -> bool:
    if "half squares" not in mesh.cache:
        corners = mesh.points[mesh.cells]
        squares = np.sort(np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2))
        shapes = squares / squares[:, :1]
        mesh.cache["half squares"] = mesh.dimension == 2 and np.allclose(shapes, [1, 1, 2], 1e-9, 0)
    return mesh.cache["half squares"]


def split(mesh: SimplexMesh, marked: Mask) -> tuple[Floats, Indices, Indices]:
    """Refine the marked cells. Returns the points, the cells and each cell's parent."""
    # Corner k faces edge 2 − k of a cell.
    facing = np.ascontiguousarray(mesh.edges.of_cells[:, ::-1])
    ends = mesh.points.take(mesh.edges.ends, axis=0)
    x, y = (ends[:, 0] - ends[:, 1]).T
    lengths = np.sqrt(x * x + y * y)
    is_split = np.zeros(len(lengths), bool)
    is_split[facing[marked]] = True
    apexes = lengths.take(facing).argmax(axis=1)
    _spread_to_longest(facing, apexes, is_split)
    middles = np.where(is_split, len(mesh.points) + is_split.cumsum() - 1, -1).astype(np.int32)
    points = np.concatenate([mesh.points, ends[is_split].mean(axis=1)])
    return points, *_children(mesh.cells, facing, apexes, middles, lengths)


@numba.njit(cache=True)
def _spread_to_longest(facing: Indices, apexes: Indices, is_split: Mask) -> None:
    has_changed = True
    while has_changed:
        has_changed = False
        for cell, apex in enumerate(apexes):
            a, b, c = facing[cell, 0], facing[cell, 1], facing[cell, 2]
            if not is_split[facing[cell, apex]] and (is_split[a] or is_split[b] or is_split[c]):
                is_split[facing[cell, apex]] = has_changed = True


@numba.njit(cache=True)
def _children(
    cells: Indices, facing: Indices, apexes: Indices, middles: Indices, lengths: Floats
) -> tuple[Indices, Indices]:
    children, parent = np.empty((4 * len(cells), 3), np.int32), np.empty(4 * len(cells), np.int32)
    count = 0
    for cell, k in enumerate(apexes):
        i, j, first = (k + 1) % 3, (k + 2) % 3, count
        apex, a, b = cells[cell, k], cells[cell, i], cells[cell, j]
        base, near_a, near_b = facing[cell, k], facing[cell, j], facing[cell, i]
        foot, p, q = middles[base], middles[near_a], middles[near_b]
        # DOLFINx quarters from this ratio on, which half squares meet or miss by rounding.
        is_round = min(lengths[near_a], lengths[near_b]) / lengths[base] >= math.sqrt(2) / 2
        if foot < 0:
            children[count] = cells[cell]
            count += 1
        elif p >= 0 and q >= 0 and is_round:
            for child in ((apex, p, q), (a, foot, p), (b, q, foot), (foot, q, p)):
                children[count, 0], children[count, 1], children[count, 2] = child
                count += 1
        else:
            for end, middle in ((a, p), (b, q)):
                for child in ((foot, apex, end if middle < 0 else middle), (foot, middle, end)):
                    if child[1] >= 0:
                        children[count, 0], children[count, 1], children[count, 2] = child
                        count += 1
        parent[first:count] = cell
    return children[:count].copy(), parent[:count]
