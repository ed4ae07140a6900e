"""Geometry of one simplex, for use inside compiled loops over cells.

Vectors are 3-tuples and simplices are 4-tuples of them, padded with zeros, so that they live in
registers and one kernel serves all dimensions. The dimension travels as the length of the tuple
`axes`, which makes it a compile-time constant.
"""

import numba

from gslf_uq.arrays import Floats, Indices

type Vector = tuple[float, float, float]
type Vectors = tuple[Vector, Vector, Vector, Vector]
type Axes = tuple[int, ...]
type Geometry = tuple[Floats, Indices, Axes]

_FAST = {"contract", "ninf", "nnan", "nsz"}
kernel = numba.njit(cache=True, error_model="numpy", fastmath=_FAST)
inlined = numba.njit(forceinline=True, error_model="numpy", fastmath=_FAST)

ZERO = (0.0, 0.0, 0.0)


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def plus_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def point(points: Floats, vertex: int, axes: Axes) -> Vector:
    y = points[vertex, 1] if len(axes) > 1 else 0.0
    z = points[vertex, 2] if len(axes) > 2 else 0.0
    return points[vertex, 0], y, z


@inlined
def corners(points: Floats, cells: Indices, cell: int, axes: Axes) -> Vectors:
    return (
        point(points, cells[cell, 0], axes),
        point(points, cells[cell, 1], axes),
        point(points, cells[cell, 2], axes) if len(axes) > 1 else ZERO,
        point(points, cells[cell, 3], axes) if len(axes) > 2 else ZERO,
    )


@inlined
def shape(x: Vectors, axes: Axes) -> tuple[float, Vectors]:
    """The volume of a simplex, and the gradients of its barycentric coordinates."""
    a = minus(x[1], x[0])
    b = minus(x[2], x[0]) if len(axes) > 1 else (0.0, 1.0, 0.0)
    c = minus(x[3], x[0]) if len(axes) > 2 else (0.0, 0.0, 1.0)
    determinant = dot(a, cross(b, c))
    inverse = 1.0 / determinant
    g1 = plus_scaled(ZERO, inverse, cross(b, c))
    g2 = plus_scaled(ZERO, inverse, cross(c, a)) if len(axes) > 1 else ZERO
    g3 = plus_scaled(ZERO, inverse, cross(a, b)) if len(axes) > 2 else ZERO
    g0 = minus(minus(minus(ZERO, g1), g2), g3)
    return abs(determinant) * (1.0, 0.5, 1.0 / 6.0)[len(axes) - 1], (g0, g1, g2, g3)


@inlined
def gradient(values: Floats, cells: Indices, cell: int, basis: Vectors, axes: Axes) -> Vector:
    """The gradient of a P1 function. Taking differences makes it exactly zero for a constant."""
    total = ZERO
    for i in range(1, len(axes) + 1):
        total = plus_scaled(total, values[cells[cell, i]] - values[cells[cell, 0]], basis[i])
    return total


@inlined
def barycentric(x: Vectors, basis: Vectors, i: int, position: Vector) -> float:
    return (1.0 if i == 0 else 0.0) + dot(basis[i], minus(position, x[0]))


@inlined
def diameter(x: Vectors, without: int, axes: Axes) -> float:
    """The longest edge that does not touch corner `without`; pass -1 for the whole simplex."""
    longest = 0.0
    for i in range(len(axes) + 1):
        for j in range(i):
            if i != without and j != without:
                edge = minus(x[i], x[j])
                longest = max(longest, dot(edge, edge))
    return longest**0.5
