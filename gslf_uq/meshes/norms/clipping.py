"""The intersection of two simplices, as a stack of simplices.

Row j of a piece describes its corner j: the barycentric coordinates in the other simplex, and then
the value of a linear function. The last row holds the piece's share of the first simplex.
"""

from gslf_uq.arrays import Floats
from gslf_uq.meshes.simplex import Axes, inlined

# Each of 4 sides splits a tetrahedron at most 4 times over.
MAX_PIECES = 24
_ON_SIDE = 1e-13


@inlined
def clipped_error(stack: Floats, gradient_square: float, axes: Axes) -> float:
    """∫ e² + |∇e|² over the intersection, per unit of the volume of `stack[0]`."""
    corners = len(axes) + 1
    stack[0, corners, 0] = 1.0
    top, error = next_inside(stack, 0, axes), 0.0
    while top >= 0:
        total = squares = 0.0
        for j in range(corners):
            total += stack[top, j, corners]
            squares += stack[top, j, corners] ** 2
        mean_square = (total**2 + squares) / (corners * (corners + 1))
        error += stack[top, corners, 0] * (mean_square + gradient_square)
        top = next_inside(stack, top - 1, axes)
    return error


@inlined
def next_inside(stack: Floats, top: int, axes: Axes) -> int:
    """Split edges that cross a side until the top piece lies inside. Returns its place, or -1."""
    corners = len(axes) + 1
    while top >= 0:
        side, above, below = 0, -1, -1
        while side < corners:
            above = -1
            for j in range(corners):
                if stack[top, j, side] > _ON_SIDE:
                    above = j
                elif stack[top, j, side] < -_ON_SIDE:
                    below = j
            if below >= 0:
                break
            side += 1
        if below < 0:
            break
        if above < 0:
            top -= 1
            continue
        t = stack[top, above, side] / (stack[top, above, side] - stack[top, below, side])
        for j in range(corners):
            for i in range(corners + 1):
                stack[top + 1, j, i] = stack[top, j, i]
        for i in range(corners + 1):
            start = stack[top, above, i]
            crossing = 0.0 if i == side else start + t * (stack[top, below, i] - start)
            stack[top, below, i] = stack[top + 1, above, i] = crossing
        stack[top + 1, corners, 0] = (1 - t) * stack[top, corners, 0]
        stack[top, corners, 0] *= t
        top += 1
    return top
