"""Where the surface of a mesh lies against the mesh itself."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.sparse import coo_array, csr_array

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
    count, dimension = surface.facets.shape
    corners = places[surface.facets]
    rows = np.repeat(np.arange(count), dimension)
    at_place = csr_array(coo_array((np.ones(rows.size, np.int8), (corners.ravel(), rows))))
    starts, members = at_place.indptr.astype(np.int64), at_place.indices.astype(np.int64)
    shut = _shut_corners(points, surface, corners, starts, members)
    chords = shut.all(axis=1)
    if dimension == 3 and chords.any():
        # In a corner of the rim of a true gap, a facet is shut all round, but its neighbour is not.
        ajar = np.flatnonzero(shut.any(axis=1) & ~chords)
        pairs = coo_array(at_place[:, np.flatnonzero(chords)].T @ at_place[:, ajar])
        one, other = np.flatnonzero(chords)[pairs.row], ajar[pairs.col]
        alike = (surface.normals[one] * surface.normals[other]).sum(axis=1) > _FACING
        chords[one[alike & (pairs.data == 2)]] = False
    if dimension == 3:
        chords |= _round_flat_voids(points, surface, corners, starts, members)
    return chords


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
def _shut_corners(
    points: Floats, surface: Surface, places: Indices, starts: Indices, members: Indices
) -> Mask:
    """For each corner of each facet, whether a facet from the same place hangs low over it."""
    facets, _, normals, _ = surface
    count, d = facets.shape
    shut, values = np.zeros((count, d), np.bool_), np.empty((2, _MOST_CORNERS, d + 1))
    for facet in range(count):
        for corner in range(d):
            for index in range(starts[places[facet, corner]], starts[places[facet, corner] + 1]):
                other, cosine = members[index], 0.0
                for axis in range(d):
                    cosine -= normals[facet, axis] * normals[other, axis]
                if cosine > _FACING and not shut[facet, corner]:
                    for end in range(d):
                        node = facets[other, end]
                        _over_facet(points, facets[facet], normals[facet], node, values[0, end])
                    shut[facet, corner] = _positive_somewhere(values, d)
    return shut


@numba.njit(cache=True)
def _round_flat_voids(
    points: Floats, surface: Surface, places: Indices, starts: Indices, members: Indices
) -> Mask:
    """The facets that close, with three others, a tetrahedron far lower than their own cell.

    Two diagonals of a warped face leave one. If the face is slender, its angles are not small.
    """
    _, _, normals, heights = surface
    found, apexes = np.zeros(len(places), np.bool_), np.empty(3, np.int64)
    for facet in range(len(places)):
        apexes[:] = -1
        for edge in range(3):
            a, b = places[facet, edge], places[facet, (edge + 1) % 3]
            for index in range(starts[a], starts[a + 1]):
                i, j, k = (
                    places[members[index], 0],
                    places[members[index], 1],
                    places[members[index], 2],
                )
                apex, height = i + j + k - a - b, 0.0
                if members[index] != facet and (i == b or j == b or k == b):
                    for axis in range(3):
                        height += (points[apex, axis] - points[a, axis]) * normals[facet, axis]
                    if 0 < height < heights[facet] / 4:
                        apexes[edge] = apex
            if apexes[edge] < 0:
                break
        found[facet] = apexes[0] >= 0 and apexes[0] == apexes[1] == apexes[2]
    return found


@numba.njit(cache=True)
def _over_facet(points: Floats, facet: Indices, normal: Floats, node: int, values: Floats) -> None:
    """Fill in numbers that are all positive where a node is outside a facet and well over it."""
    uu = uv = vv = pu = pv = height = 0.0
    d = len(facet)
    for axis in range(d):
        start = points[facet[0], axis]
        u, v = points[facet[1], axis] - start, points[facet[d - 1], axis] - start
        p = points[node, axis] - start
        uu, uv, vv, pu, pv = uu + u * u, uv + u * v, vv + v * v, pu + p * u, pv + p * v
        height += p * normal[axis]
    s, t = pu / uu, 0.0
    if d == 3:
        area = max(uu * vv - uv * uv, 1e-15 * uu * vv)
        s, t = (pu * vv - pv * uv) / area, (pv * uu - pu * uv) / area
        values[3] = t - 1e-6
    values[0], values[1], values[2] = height, 1 - s - t - 1e-6, s - 1e-6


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
