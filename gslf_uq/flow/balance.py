"""Iterative refinement, until inflow and outflow balance.

Behind a barrier the flow is tiny beside the matrix entries, so a residual that a solver finds small
can still spoil it. A further pass on the residual mends that, until double precision runs out.
"""

from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import SampleError
from gslf_uq.flow.assembly import Stiffness
from gslf_uq.meshes.sample_ids import PerSample, SampleIds

_MOST_PASSES = 3
_WORST_IMBALANCE = 1e-3
_WORST_ROUNDING = 0.05  # a bound that is seldom reached to within a factor of 100
_HARMLESS_CONTRAST = 1e8
_STILL = 1e-8  # of a load that leakage takes away on the spot, so that nothing flows


def balance(
    values: Floats,
    matrix: Stiffness,
    load: Floats,
    fixed: Indices,
    correct: Callable[[Floats, PerSample], None],
    tolerance: float,
    coefficient_range: tuple[PerSample, PerSample],
    sample_ids: SampleIds,
    total: Callable[[PerSample], PerSample] = lambda value: value,
) -> Floats:
    """Improve `values` by `correct(residual, is_open)` as often as needed. Returns the residual.

    `fixed` are the Dirichlet vertices, and `total` sums over the ranks that share the mesh. The
    samples of a batch that are balanced are no longer open, and their residual is given as 0.
    """
    (low, high), at_fixed = coefficient_range, sample_ids[fixed].sum
    supply, supplied = sample_ids.sum(load), sample_ids.sum(np.abs(load))
    residual, is_open = matrix @ values - load, np.ones(np.shape(supply), bool)
    for _ in range(_MOST_PASSES):
        correct(residual if is_open.all() else residual * sample_ids.spread(is_open), is_open)
        residual = matrix @ values - load
        if matrix.leaks is not None:
            net = load - matrix.leaks * values
            supply, supplied = map(sample_ids.sum, (net, np.abs(net) + _STILL * np.abs(load)))
        imbalance = abs(total(at_fixed(residual[fixed]) + supply))
        flow = total(at_fixed(np.abs(residual[fixed])) + supplied)
        is_open = ~np.less_equal(imbalance, 1e3 * tolerance * flow)
        if not is_open.any():
            break
    is_sound = np.less_equal(imbalance, max(_WORST_IMBALANCE, 1e3 * tolerance) * flow)
    if np.any(is_wide := np.greater(high, _HARMLESS_CONTRAST * low)):
        sizes = np.bincount(matrix.ends.ravel(), np.abs(matrix.weights).repeat(2), len(values))
        rounding = total(2**-53 * at_fixed(sizes[fixed] * np.abs(values[fixed])))
        is_sound &= ~is_wide | (rounding <= _WORST_ROUNDING * flow)
    if not is_sound.all():
        raise SampleError(
            f"the flow is lost in rounding: the coefficient ranges from {np.min(low):.3g} to "
            f"{np.max(high):.3g}, which is too wide for double precision"
        )
    return residual
