"""Loops over the pixels of a raster with three axes."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask

_kernel: Callable[..., Callable[..., Any]] = numba.njit(cache=True)


@_kernel
def _between(knots: Floats, x: float) -> tuple[int, int, float]:
    """The knots on either side, and the share of the way from one to the other."""
    above = min(int(np.searchsorted(knots, x)), len(knots) - 1)
    if above == 0:
        return 0, 0, 0.0
    return above - 1, above, min((x - knots[above - 1]) / (knots[above] - knots[above - 1]), 1.0)


@_kernel
def _mixed(low: float, high: float, share: float) -> float:
    return low if low == high else (1 - share) * low + share * high


@_kernel
def _at(v: Floats, xs: Floats, ys: Floats, zs: Floats, x: float, y: float, z: float) -> float:
    (i, i1, r), (j, j1, s), (k, k1, t) = _between(xs, x), _between(ys, y), _between(zs, z)
    below = _mixed(_mixed(v[i, j, k], v[i1, j, k], r), _mixed(v[i, j1, k], v[i1, j1, k], r), s)
    above = _mixed(_mixed(v[i, j, k1], v[i1, j, k1], r), _mixed(v[i, j1, k1], v[i1, j1, k1], r), s)
    return _mixed(below, above, t)


@_kernel
def interpolate(values: Floats, xs: Floats, ys: Floats, zs: Floats, x: Floats) -> Floats:
    found = np.empty(x.shape[1])
    for n in range(len(found)):
        found[n] = _at(values, xs, ys, zs, x[0, n], x[1, n], x[2, n])
    return found


@_kernel
def interpolated_range(
    values: Floats, xs: Floats, ys: Floats, zs: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The range in each box. A multilinear function has its extremes at corners."""
    least, most = np.full(low.shape[1], np.inf), np.full(low.shape[1], -np.inf)
    for n in range(len(least)):
        for i in range(_between(xs, low[0, n])[0], _between(xs, high[0, n])[1] + 1):
            x = min(max(xs[i], low[0, n]), high[0, n])
            for j in range(_between(ys, low[1, n])[0], _between(ys, high[1, n])[1] + 1):
                y = min(max(ys[j], low[1, n]), high[1, n])
                for k in range(_between(zs, low[2, n])[0], _between(zs, high[2, n])[1] + 1):
                    value = _at(values, xs, ys, zs, x, y, min(max(zs[k], low[2, n]), high[2, n]))
                    least[n], most[n] = min(least[n], value), max(most[n], value)
    return least, most


@_kernel
def scan(
    values: Floats, dx: Floats, dy: Floats, dz: Floats, first: Indices, last: Indices
) -> tuple[Floats, Floats, Mask, Floats]:
    count = first.shape[1]
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    varies, thinnest = np.zeros((3, count), np.bool_), np.full((3, count), np.inf)
    for n in range(count):
        for i in range(first[0, n], last[0, n] + 1):
            thinnest[0, n] = min(thinnest[0, n], dx[i])
            for j in range(first[1, n], last[1, n] + 1):
                thinnest[1, n] = min(thinnest[1, n], dy[j])
                for k in range(first[2, n], last[2, n] + 1):
                    thinnest[2, n] = min(thinnest[2, n], dz[k])
                    value = values[i, j, k]
                    least[n], most[n] = min(least[n], value), max(most[n], value)
                    varies[0, n] |= value != values[first[0, n], j, k]
                    varies[1, n] |= value != values[i, first[1, n], k]
                    varies[2, n] |= value != values[i, j, first[2, n]]
    return least, most, varies, thinnest


@_kernel
def _bump(line: Floats) -> float:
    """The most by which the values rise and then fall, or fall and then rise."""
    least = most = line[0]
    crest, trough, height = -np.inf, np.inf, 0.0
    rise = fall = 0.0
    for value in line:
        least, most = min(least, value), max(most, value)
        if value - least > rise:
            rise, crest = value - least, value
        if most - value > fall:
            fall, trough = most - value, value
        height = max(height, min(rise, crest - value), min(fall, value - trough))
    return height


@_kernel
def bumps(values: Floats, first: Indices, last: Indices) -> Floats:
    shares = np.zeros(first.shape[1])
    for n in range(len(shares)):
        (i, j, k), (i1, j1, k1) = first[:, n], last[:, n]
        block, height = values[i : i1 + 1, j : j1 + 1, k : k1 + 1], 0.0
        for turned in (block, block.transpose(1, 2, 0), block.transpose(2, 0, 1)):
            for a in range(turned.shape[0] * (turned.shape[2] > 2)):
                for b in range(turned.shape[1]):
                    height = max(height, _bump(turned[a, b]))
        if height:
            shares[n] = height / (block.max() - block.min())
    return shares


@_kernel
def overlapped(
    wanted: Mask, edges: tuple[Floats, Floats, Floats], corners: Floats, ends: Indices, inset: float
) -> Mask:
    """The wanted pixels that meet a simplex, once they have shrunk by a share on all sides.

    `ends` are the first and the last pixel of each simplex along each axis.
    """
    found, x, sides = np.zeros_like(wanted), np.empty((corners.shape[2], 3)), np.eye(9, 3)
    for n in range(corners.shape[1]):
        for i in range(ends[0, 0, n], ends[1, 0, n] + 1):
            for j in range(ends[0, 1, n], ends[1, 1, n] + 1):
                for k in range(ends[0, 2, n], ends[1, 2, n] + 1):
                    if wanted[i, j, k] and not found[i, j, k]:
                        for axis, pixel in enumerate((i, j, k)):
                            low, high = edges[axis][pixel : pixel + 2]
                            for c in range(len(x)):
                                x[c, axis] = 2 * (corners[axis, n, c] - low) / (high - low) - 1
                        found[i, j, k] = _meets_cube(x, 1 - 2 * inset, sides)
    return found


@_kernel
def _meets_cube(x: Floats, half: float, sides: Floats) -> bool:
    """Whether a simplex meets the cube (−half, half)³, by the separating-axis test.

    `sides` has the cube's three directions, and room for those of the simplex.
    """
    used = 3
    for c in range(len(x)):
        for other in range(c):
            for axis in range(3):
                sides[used, axis] = x[c, axis] - x[other, axis]
            used += 1
    for a in range(used):
        for b in range(a):
            p = sides[a, 1] * sides[b, 2] - sides[a, 2] * sides[b, 1]
            q = sides[a, 2] * sides[b, 0] - sides[a, 0] * sides[b, 2]
            r = sides[a, 0] * sides[b, 1] - sides[a, 1] * sides[b, 0]
            least, most = np.inf, -np.inf
            for c in range(len(x)):
                height = p * x[c, 0] + q * x[c, 1] + r * x[c, 2]
                least, most = min(least, height), max(most, height)
            if max(least, -most) > half * (abs(p) + abs(q) + abs(r)):
                return False
    return True
