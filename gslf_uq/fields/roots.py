"""Many bracketed roots at once, with less overhead per call than SciPy's solvers have."""

from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats

EPS = float(np.finfo(float).eps)


def solve(
    function: Callable[[Floats], Floats],
    targets: Floats,
    ends: tuple[Floats, Floats],
    values: tuple[Floats, Floats],
    tolerance: Floats | float,
) -> Floats:
    """Find x between `ends`, where the function has `values`, with function(x) = targets.

    This is the Anderson–Björck method, with bisection where it is slow. A root is final once its
    residual is within `tolerance` or its bracket is at rounding level, whatever the others do.
    """
    (a, b), fa, fb = ends, values[0] - targets, values[1] - targets
    roots = np.empty_like(targets)
    active = np.arange(targets.size)
    allowed = np.zeros_like(targets) + tolerance
    with np.errstate(all="ignore"):
        for iteration in range(400):
            # Stepping from the nearer end keeps the relative accuracy of a tiny root.
            slope = (b - a) / (fb - fa)
            x = np.where(np.abs(fa) < np.abs(fb), a - fa * slope, b - fb * slope)
            if iteration >= 6 and iteration % 2:
                x = (a + b) / 2
            fx = function(x) - targets
            roots[active] = x
            going = (np.abs(fx) > allowed) & (np.abs(x - b) + np.abs(x - a) > 4 * EPS * np.abs(x))
            if not going.any():
                break
            crossed = (fx > 0) != (fb > 0)
            damping = 1 - fx / fb
            a = np.where(crossed, b, a)
            fa = np.where(crossed, fb, fa * np.where(damping > 0, damping, 0.5))
            b, fb = x, fx
            if not going.all():
                a, b, fa, fb = a[going], b[going], fa[going], fb[going]
                targets, allowed, active = targets[going], allowed[going], active[going]
    return roots
