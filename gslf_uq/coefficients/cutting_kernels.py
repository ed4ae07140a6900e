"""The compiled loops of `gslf_uq.coefficients.cutting`.

Band k lies between levels k − 1 and k. Vertex v touches the bands `low[v]` to `high[v]`, so it lies
on the levels `low[v] <= j < high[v]`. Every decision about what is cut follows from these two
integers per vertex, which is why neighbouring cells always agree.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from gslf_uq.arrays import Floats, Indices

EPSILON = float(np.finfo(np.float64).eps)
# A piece's volume must be this many times what rounding can do to it.
SAFETY = 16.0
# Of two choices whose merits differ by less than this share, the first is taken. Equal merits are
# common, as when two splits keep the same largest angle, and rounding must not decide between them.
TIE = 1e-4

# Tables for the sets of up to eight vertices.
SIZE = np.array([bits.bit_count() for bits in range(256)])
LOWEST = np.array([(bits & -bits).bit_length() - 1 for bits in range(256)])
HIGHEST = np.array([bits.bit_length() - 1 for bits in range(256)])

type Vector = tuple[float, float, float]

# Leaving out the wrappers that nothing calls shortens the first compilation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
kernel = njit(cache=True, **_OPTIONS)
helper = njit(forceinline=True, **_HELPER_OPTIONS)


@helper
def _edge(points: Floats, a: int, b: int) -> Vector:
    d, p, q = points.shape[1], np.uint32(a), np.uint32(b)  # Unsigned indices need no sign test.
    y = points[q, 1] - points[p, 1] if d > 1 else 0.0
    z = points[q, 2] - points[p, 2] if d > 2 else 0.0
    return points[q, 0] - points[p, 0], y, z


@helper
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@helper
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@helper
def _band_range(simplices: Indices, s: int, low: Indices, high: Indices) -> tuple[int, int]:
    """The first and last band of simplex s, which is crossed if the first is the lower."""
    k = simplices.shape[1] - 1  # Repeating a corner is faster than looping over the corners.
    a, b = np.uint32(simplices[s, 0]), np.uint32(simplices[s, k // 2])
    c, d = np.uint32(simplices[s, (k + 1) // 2]), np.uint32(simplices[s, k])
    first = min(min(high[a], high[b]), min(high[c], high[d]))
    return first, max(max(low[a], low[b]), max(low[c], low[d]))


@kernel
def locate(values: Floats, levels: Floats, starts: Indices, low: Indices, high: Indices) -> None:
    """Find the bands of each vertex, from its `starts`, if any, or else from the vertex before."""
    k = 0
    for v in range(len(values)):
        if len(starts) and (v == 0 or starts[v] != starts[v - 1]):
            k = starts[v]
        while k > 0 and levels[k - 1] >= values[v]:
            k -= 1
        while k < len(levels) and levels[k] < values[v]:
            k += 1
        low[v], high[v] = k, k + (k < len(levels) and levels[k] == values[v])


@kernel
def find_crossed(
    simplices: Indices,
    values: Floats,
    levels: Floats,
    low: Indices,
    high: Indices,
    band: Indices,
    crossed: Indices,
) -> int:
    """List the simplices that a level crosses, and give each of the others its band."""
    count, corners = 0, simplices.shape[1]
    for s in range(len(simplices)):
        first, last = _band_range(simplices, s, low, high)
        band[s] = last
        if first < last:
            crossed[count] = s
            count += 1
        elif first > last:  # All corners lie on a level, so the midpoint decides.
            offset = 0.0
            for i in range(1, corners):
                offset += (values[simplices[s, i]] - values[simplices[s, 0]]) / corners
            while band[s] < first and levels[band[s]] <= values[simplices[s, 0]] + offset:
                band[s] += 1
    return count


@kernel
def set_tolerances(
    points: Floats,
    values: Floats,
    cells: Indices,
    old_cells: Indices,
    low: Indices,
    high: Indices,
    snap: float,
    merge: float,
    reach: Floats,
    least_gap: Floats,
) -> None:
    """Set how far each vertex snaps, and how near each level may be to the next.

    Both scale with the range of W on the old cell, since a piece of it may be a sliver.
    """
    corners = cells.shape[1]
    for c in range(len(cells)):
        span, size, extent, diameter = 0.0, 0.0, 0.0, 0.0
        first, last = _band_range(cells, c, low, high)
        for i in range(corners):
            a = old_cells[c, i]
            size = max(size, abs(values[a]))
            for j in range(corners - 1):
                extent = max(extent, abs(points[a, j]))
                diameter = max(diameter, abs(points[a, j] - points[old_cells[c, 0], j]))
                span = max(span, abs(values[a] - values[old_cells[c, j]]))
        rounding = SAFETY * EPSILON * (size + 16 * span * extent / diameter)
        for i in range(corners):
            reach[cells[c, i]] = max(reach[cells[c, i]], snap * span + rounding)
        for j in range(first, last):
            least_gap[j] = max(least_gap[j], merge * span + rounding)


@kernel
def snap_vertices(
    vertices: Indices,
    values: Floats,
    levels: Floats,
    reach: Floats,
    low: Indices,
    high: Indices,
    snapped: Floats,
    priority: Floats,
) -> None:
    """Put each vertex on all levels within its reach, and rank it by its distance from the rest."""
    for v in vertices:
        w = values[v]
        while low[v] > 0 and w - levels[low[v] - 1] <= reach[v]:
            low[v] -= 1
        while high[v] < len(levels) and levels[high[v]] - w <= reach[v]:
            high[v] += 1
        nearest, distance = w, math.inf
        for j in range(max(low[v] - 1, 0), min(high[v] + 1, len(levels))):
            if abs(levels[j] - w) < distance:
                nearest, distance = levels[j], abs(levels[j] - w)
        snapped[v], priority[v] = (nearest, 0.0) if low[v] < high[v] else (w, distance)


@helper
def _find_edge(head: Indices, edges: Indices, a: int, b: int) -> int:
    edge = head[a]
    while edge >= 0 and edges[edge, 1] != b:
        edge = edges[edge, 3]
    return edge


@kernel
def number_edges(cells: Indices, low: Indices, high: Indices, head: Indices, edges: Indices) -> int:
    """List the crossed edges, and number their new points in the order of the levels.

    A row of `edges` holds the lower end a, the upper end, the number of the point on level j less
    j, and the next row that starts at a. `head[a]` is the first such row.
    """
    count, next_point = 0, len(low)
    for c in range(len(cells)):
        for i in range(cells.shape[1]):
            for j in range(cells.shape[1]):
                a, b = cells[c, i], cells[c, j]
                if high[a] < low[b] and _find_edge(head, edges, a, b) < 0:
                    edges[count, 0], edges[count, 1] = a, b
                    edges[count, 2], edges[count, 3] = next_point - high[a], head[a]
                    head[a] = count
                    count += 1
                    next_point += low[b] - high[a]
    return count


@kernel
def count_bands(simplices: Indices, low: Indices, high: Indices) -> int:
    """Count the bands of all crossed simplices."""
    count = 0
    for s in range(len(simplices)):
        first, last = _band_range(simplices, s, low, high)
        count += last - first + 1
    return count


@helper
def _least_cotangent(points: Floats, a: int, b: int, c: int) -> float:
    """The cotangent of a plane triangle's largest angle: unlike the cosine, it is sharp near π."""
    u, v, w = _edge(points, a, b), _edge(points, b, c), _edge(points, c, a)
    return -max(_dot(u, v), max(_dot(v, w), _dot(w, u))) / abs(_cross(u, v)[2])


@kernel
def split(
    simplices: Indices,
    points: Floats,
    priority: Floats,
    low: Indices,
    high: Indices,
    head: Indices,
    edges: Indices,
    pieces: Indices,
    source: Indices,
    band: Indices,
) -> int:
    """Triangulate each band of each crossed simplex. Piece s is the first piece of simplex s.

    A band is a convex polytope of at most eight vertices, and its sides are held as bit sets of
    these. It is split into cones from its vertex of highest priority over the sides opposite, and
    so are those sides in turn (a pulling triangulation), so a face is split alike from both sides.
    In the plane the apex is free, and is chosen to make the largest angle least.

    Returns the number of pieces, or −1 if a crossed edge is not among `edges`.
    """
    corners, count = simplices.shape[1], len(simplices)
    vertex = np.empty(8, np.int64)
    sides = np.empty(6, np.int64)  # opposite each corner, then on the lower and the upper level
    for s in range(len(simplices)):
        first, last = _band_range(simplices, s, low, high)
        slot = s
        for k in range(first, last + 1):
            size = 0
            for f in range(6):
                sides[f] = 0
            for i in range(corners):
                a = np.uint32(simplices[s, i])
                if low[a] <= k <= high[a]:
                    vertex[size] = a
                    sides[i] |= 1 << size
                    sides[corners] |= (low[a] < k) << size
                    sides[corners + 1] |= (k < high[a]) << size
                    size += 1
                for j in range(corners if high[a] <= k else 0):
                    b = np.uint32(simplices[s, j])
                    for level in range(max(k - 1, high[a]), min(k + 1, low[b])):
                        edge = _find_edge(head, edges, simplices[s, i], simplices[s, j])
                        if edge < 0:
                            return -1
                        vertex[size] = edges[edge, 2] + level
                        sides[i] |= 1 << size
                        sides[j] |= 1 << size
                        sides[corners + (level == k)] |= 1 << size
                        size += 1
            everything = (1 << size) - 1
            for f in range(corners + 2):
                if f < corners:  # So far it holds what is off the side opposite this corner.
                    sides[f] ^= everything
                if SIZE[sides[f]] < corners - 1:
                    sides[f] = 0
                for g in range(f):
                    if sides[g] == sides[f]:
                        sides[f] = 0

            apex = _highest(priority, vertex, everything) if points.shape[1] == 3 else 0
            if points.shape[1] == 2 and size > 3:  # Up to five vertices, every split is a fan.
                to_beat = -math.inf
                for i in range(size):
                    worst = math.inf
                    for f in range(5):
                        if sides[f] and not sides[f] >> i & 1:
                            p, q = vertex[LOWEST[sides[f]]], vertex[HIGHEST[sides[f]]]
                            worst = min(worst, _least_cotangent(points, vertex[i], p, q))
                    if worst > to_beat:
                        apex, to_beat = i, worst + TIE * (1 + abs(worst))

            for f in range(corners + 2):
                if sides[f] == 0 or sides[f] >> apex & 1:
                    continue
                hub = _highest(priority, vertex, sides[f]) if corners == 4 else 0
                for g in range(6 if corners == 4 else 1):
                    base = sides[f]
                    if corners == 4:
                        base &= sides[g]
                        if SIZE[base] != 2 or base >> hub & 1:
                            continue
                        base |= 1 << hub
                    pieces[slot, 0], source[slot], band[slot] = vertex[apex], s, k
                    for i in range(1, corners):
                        pieces[slot, i] = vertex[LOWEST[base]]
                        base &= base - 1
                    count += slot != s
                    slot = count
    return count


@helper
def _highest(priority: Floats, vertex: Indices, members: int) -> int:
    best = LOWEST[members]
    for i in range(best + 1, HIGHEST[members] + 1):
        mine, theirs = priority[vertex[i]], priority[vertex[best]]
        if members >> i & 1 and (mine > theirs or (mine == theirs and vertex[i] < vertex[best])):
            best = i
    return best


@kernel
def find_unsafe(points: Floats, pieces: Indices, unsafe: Indices) -> int:
    """List the pieces whose volume rounding could spoil.

    The rounding error of a determinant goes with the product of the edges that span it, so each
    piece is first made to start at the vertex where that product is least.
    """
    count, corners = 0, pieces.shape[1]
    for p in range(len(pieces)):
        start, least, extent, face = 0, math.inf, 0.0, 0.0  # `least` and `face` are squares
        for i in range(corners):
            a, product = pieces[p, i], 1.0
            for j in range(corners - 1):
                u = _edge(points, a, pieces[p, j + (j >= i)])
                product *= _dot(u, u)
                extent = max(extent, abs(points[a, j]))
            if product < (1 - TIE) * least:
                start, least = i, product
        pieces[p, 0], pieces[p, start] = pieces[p, start], pieces[p, 0]
        u = _edge(points, pieces[p, 0], pieces[p, 1])
        if corners == 2:
            volume, face = u[0], 1.0
        else:
            v = _edge(points, pieces[p, 0], pieces[p, 2])
            volume, face = _cross(u, v)[2], _dot(u, u) + _dot(v, v)
            if corners == 4:
                w = _edge(points, pieces[p, 0], pieces[p, 3])
                uv, vw, wu = _cross(u, v), _cross(v, w), _cross(w, u)
                volume, face = _dot(uv, w), _dot(uv, uv) + _dot(vw, vw) + _dot(wu, wu)
        if not abs(volume) > SAFETY * EPSILON * (math.sqrt(least) + extent * math.sqrt(face)):
            unsafe[count] = p
            count += 1
    return count


@kernel
def midpoint_values(
    cells: Indices, values: Floats, band: Indices, floor: Floats, ceiling: Floats, out: Floats
) -> None:
    """Evaluate W at the midpoint of each cell, held between its band's floor and ceiling."""
    weight = 1 / cells.shape[1]
    for c in range(len(cells)):
        total = values[np.uint32(cells[c, 0])] + values[np.uint32(cells[c, 1])]
        total += values[np.uint32(cells[c, 2])] if cells.shape[1] > 2 else 0.0
        total += values[np.uint32(cells[c, 3])] if cells.shape[1] > 3 else 0.0
        k = np.uint32(band[c])
        out[c] = min(max(total * weight, floor[k]), ceiling[k])
