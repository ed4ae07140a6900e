"""Solving until inflow and outflow balance.

Behind a barrier the flow is tiny beside the matrix entries, so a residual that a solver finds small
can still spoil it. A further pass on the residual mends that, until double precision runs out.
"""

from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import SampleError
from gslf_uq.fem.flow.assembly import Stiffness

_MOST_PASSES = 3
_WORST_IMBALANCE = 1e-3
_WORST_ROUNDING = 0.05  # a bound that is seldom reached to within a factor of 100
_HARMLESS_CONTRAST = 1e8


def balance(
    values: Floats,
    matrix: Stiffness,
    load: Floats,
    fixed: Indices,
    correct: Callable[[Floats], None],
    tolerance: float,
    coefficient_range: tuple[float, float],
    total: Callable[[float], float] = float,
) -> Floats:
    """Call `correct(residual)`, which improves `values`, as often as needed. Returns the residual.

    `fixed` are the Dirichlet vertices, and `total` sums over the ranks that share the mesh.
    """
    low, high = coefficient_range
    supply, supplied = load.sum(), np.abs(load).sum()
    residual = matrix @ values - load
    for _ in range(_MOST_PASSES):
        correct(residual)
        residual = matrix @ values - load
        imbalance = abs(total(residual[fixed].sum() + supply))
        flow = total(np.abs(residual[fixed]).sum() + supplied)
        if imbalance <= 1e3 * tolerance * flow:
            break
    rounding = 0.0
    if high > _HARMLESS_CONTRAST * low:
        sizes = np.bincount(matrix.ends.ravel(), np.abs(matrix.weights).repeat(2), len(values))
        rounding = total(2**-53 * np.sum(sizes[fixed] * np.abs(values[fixed])))
    is_balanced = imbalance <= max(_WORST_IMBALANCE, 1e3 * tolerance) * flow
    if not is_balanced or rounding > _WORST_ROUNDING * flow:
        raise SampleError(
            f"the flow is lost in rounding: the coefficient ranges from {low:.3g} to {high:.3g}, "
            "which is too wide for double precision"
        )
    return residual
