"""Finding the exterior facets that lie against another part of the mesh."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.sparse import csr_array

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.readers.meshes.box_tree import BoxTree, box_tree, boxes_meeting

# A gap below this share of the height of the cells beside it is no gap.
_CLOSED = 1e-7
# The cosine of 28°. Chords of one curve meet at less, down to gmsh's seven to a circle.
_FACING = 0.88
# Room for the corners of a triangle that four planes have cut.
_MOST_CORNERS = 16


class Surface(NamedTuple):
    """The exterior facets, each with its cell, its outward normal and that cell's height."""

    facets: Indices
    facet_cells: Indices
    normals: Floats
    heights: Floats


def surface_of(points: Floats, cells: Indices, facets: Indices, facet_cells: Indices) -> Surface:
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    if points.shape[1] == 3:
        normals = np.cross(edges[:, 0], edges[:, 1])
    else:
        normals = edges[:, 0, ::-1] * (1, -1) if edges.size else np.ones((len(facets), 1))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    apexes = cells[facet_cells].sum(axis=1) - facets.sum(axis=1)
    heights = ((points[facets[:, 0]] - points[apexes]) * normals).sum(axis=1)
    return Surface(
        facets.astype(np.int64), facet_cells, normals * np.sign(heights)[:, None], abs(heights)
    )


def pressed_facets(
    points: Floats, cells: Indices, surface: Surface, noise: float, exempt: Mask
) -> tuple[Mask, Mask]:
    """The facets that lie in part on or in another cell, and in one that is not `exempt`.

    `noise` is the distance within which two points are the same.
    """
    # Along the mesh's own axes, boxes fit the cells of a dipping layer too.
    axes = np.linalg.eigh(surface.normals.T @ surface.normals)[1]
    turned = np.ascontiguousarray(points @ axes)
    corners = turned[surface.facets]
    margin = (noise + _CLOSED * surface.heights)[:, None]
    tree = box_tree(corners.min(axis=1) - margin, corners.max(axis=1) + margin)
    return _pressed(points, turned, cells.astype(np.int64), surface, tree, noise, exempt)


def chord_facets(points: Floats, surface: Surface, places: Indices) -> Mask:
    """The facets that face a sliver of a gap which is shut at each of their corners.

    That is what remains of a curved seam whose coarser side is the convex one. A true gap is open
    at some corner, also in the tip of a wedge. Nodes that coincide have the same of `places`.
    """
    (count, dimension), corners = surface.facets.shape, places[surface.facets]
    starts = np.arange(count + 1) * dimension
    incidence = csr_array((np.ones(corners.size, np.int8), corners.ravel(), starts), copy=True)
    pairs = (incidence @ incidence.T).tocoo()  # the facets with common corners, and how many
    cosines = np.einsum("ij,ij->i", *(surface.normals.take(k, axis=0) for k in pairs.coords))

    one, other = (index[cosines < -_FACING] for index in pairs.coords)
    is_common = (corners[one, :, None] == corners[other, None]).any(axis=2)
    shut = np.zeros(corners.shape, bool)
    np.logical_or.at(shut, one, is_common & _hang_over(points, surface, one, other)[:, None])
    chords = shut.all(axis=1)
    if dimension == 3:
        one, other, cosines = (row[pairs.data == 2] for row in (*pairs.coords, cosines))
        # In a corner of the rim of a true gap, a facet is shut all round, but its neighbour is not.
        is_ajar = shut.any(axis=1) & ~chords
        chords[one[is_ajar[other] & (cosines > _FACING)]] = False
        folded = np.isin(one, one[cosines < 0])  # as each face of a void is, against some other
        chords[_around_flat_voids(points, surface, corners, one[folded], other[folded])] = True
    return chords


def _hang_over(points: Floats, surface: Surface, one: Indices, other: Indices) -> Mask:
    """For pairs of facets, whether a part of the other lies outside the one and well over it."""
    own, normals = points[surface.facets[one]], surface.normals[one, None]
    offsets = points[surface.facets[other]] - own[:, :1]
    frames = np.concatenate([own[:, 1:] - own[:, :1], normals], axis=1)
    shares = (offsets @ np.linalg.inv(frames))[..., :-1]
    barycentric = np.dstack([1 - shares.sum(axis=2), shares])
    return _each_positive_somewhere(np.dstack([offsets @ normals.mT, barycentric - 1e-6]))


def _around_flat_voids(
    points: Floats, surface: Surface, corners: Indices, one: Indices, other: Indices
) -> Indices:
    """The facets that close, with three neighbours, a tetrahedron far lower than their own cell.

    Two diagonals of a warped face leave one. If the face is slender, its angles are not small.
    """
    is_apex = (corners[other] != corners[one, :1]) & (corners[other] != corners[one, 1:2])
    apexes = corners[other, (is_apex & (corners[other] != corners[one, 2:])).argmax(axis=1)]
    heights = np.einsum("ij,ij->i", points[apexes] - points[corners[one, 0]], surface.normals[one])
    is_low = (heights > 0) & (heights < surface.heights[one] / 4)
    one, apexes, other = one[is_low], apexes[is_low], other[is_low]
    # Each side of a facet is told by the sum of its ends, and all three must have one apex.
    sides = np.column_stack([one, apexes, corners[other].sum(axis=1) - apexes])
    tents, counts = np.unique(np.unique(sides, axis=0)[:, :2], axis=0, return_counts=True)
    return tents[counts == 3, 0]


@numba.njit(cache=True)
def _pressed(
    points: Floats,
    turned: Floats,
    cells: Indices,
    surface: Surface,
    tree: BoxTree,
    noise: float,
    exempt: Mask,
) -> tuple[Mask, Mask]:
    facets, facet_cells, _, heights = surface
    d = points.shape[1]
    pressed, faulty = np.zeros(len(facets), np.bool_), np.zeros(len(facets), np.bool_)
    near, low, high = np.empty(len(facets), np.int64), np.empty(d), np.empty(d)
    inward, depths = np.empty((d + 1, 3)), np.empty((2, _MOST_CORNERS, d + 1))
    for cell in range(len(cells)):
        for axis in range(d):
            low[axis], high[axis] = np.inf, -np.inf
            for corner in range(d + 1):
                low[axis] = min(low[axis], turned[cells[cell, corner], axis])
                high[axis] = max(high[axis], turned[cells[cell, corner], axis])
        count = boxes_meeting(tree, low, high, near)
        least_height = _inward_normals(points, cells[cell], inward) if count else 0.0
        for index in range(count):
            facet = near[index]
            if facet_cells[facet] == cell:
                continue
            height = min(least_height, heights[facet])
            slack = min(_CLOSED * height + noise, 0.1 * height)
            outside = False
            for side in range(d + 1):
                base, least, most = cells[cell, (side + 1) % (d + 1)], np.inf, -np.inf
                for corner in range(d):
                    depth = 0.0
                    for axis in range(d):
                        offset = points[facets[facet, corner], axis] - points[base, axis]
                        depth += offset * inward[side, axis]
                    depths[0, corner, side] = depth - slack
                    least, most = min(least, depth), max(most, depth)
                if most <= slack:
                    outside = least < -slack
                    if outside:
                        break
                    # The facet lies in this side, so the other sides decide.
                    for corner in range(d):
                        depths[0, corner, side] = 1.0
            if not outside and _positive_somewhere(depths, d):
                pressed[facet] = True
                faulty[facet] |= not exempt[cell]
    return pressed, faulty


@numba.njit(cache=True)
def _inward_normals(points: Floats, cell: Indices, inward: Floats) -> float:
    """Fill in the unit normal of the side opposite each corner, and return the least height."""
    d, least = points.shape[1], np.inf
    for side in range(d + 1):
        a, b, c = cell[(side + 1) % (d + 1)], cell[(side + 2) % (d + 1)], cell[(side + 3) % (d + 1)]
        square, height = 0.0, 0.0
        for axis in range(d):
            i, j = (axis + 1) % d, (axis + 2) % d
            part = 1.0 if d == 1 else points[b, i] - points[a, i]
            if d == 2:
                part *= 1 - 2 * axis
            elif d == 3:
                part *= points[c, j] - points[a, j]
                part -= (points[b, j] - points[a, j]) * (points[c, i] - points[a, i])
            inward[side, axis] = part
            square += part**2
            height += part * (points[cell[side], axis] - points[a, axis])
        scale = (1.0 if height > 0 else -1.0) / np.sqrt(square)
        for axis in range(d):
            inward[side, axis] *= scale
        least = min(least, height * scale)
    return least


@numba.njit(cache=True)
def _each_positive_somewhere(values: Floats) -> Mask:
    count, corners, functions = values.shape
    found, room = np.empty(count, np.bool_), np.empty((2, _MOST_CORNERS, functions))
    for k in range(count):
        room[0, :corners] = values[k]
        found[k] = _positive_somewhere(room, corners)
    return found


@numba.njit(cache=True)
def _positive_somewhere(values: Floats, corners: int) -> bool:
    """Whether linear functions are all positive at some point of a point, segment or triangle.

    `values[0]` has a row for each corner and a column for each function; the rest is room to work.
    """
    functions = values.shape[2]
    for cut in range(functions):
        old, new, kept = cut % 2, 1 - cut % 2, 0
        for i in range(min(corners, _MOST_CORNERS // 2)):
            j = (i + 1) % corners
            here, there = values[old, i, cut], values[old, j, cut]
            if here > 0:
                for k in range(functions):
                    values[new, kept, k] = values[old, i, k]
                kept += 1
            if (here > 0) != (there > 0):
                for k in range(functions):
                    change = values[old, j, k] - values[old, i, k]
                    values[new, kept, k] = values[old, i, k] + change * here / (here - there)
                kept += 1
        corners = kept
    return corners > 0
