"""How far a multilevel run has come, for the progress display."""

from itertools import zip_longest

import numpy as np

from gslf_uq.montecarlo.mlmc import allocate
from gslf_uq.output.digits import significant, to_error
from gslf_uq.study.kinds.estimate.decisions import Multilevel

_SAMPLING_SHARE = 0.5  # of the squared tolerance, at least
_FARTHEST = 1e6  # times the present error, for a tolerance that is a share of almost nothing


def outlook(estimator: Multilevel, asked: list[int] | None) -> tuple[str, float]:
    """The estimate so far, and the work after the samples `asked` for, as a multiple of theirs."""
    hierarchy = estimator.hierarchy
    if not (present := hierarchy.present):
        return "first samples", 0.0
    state, tolerance = estimator.assess(present), estimator.tolerance
    label = (
        f"{estimator.target} {to_error(state.means.sum(), state.error)}, "
        f"error {significant(state.error, 2)} of {significant(tolerance, 2)}"
    )
    if not asked or hierarchy.deterministic or not state.error:
        return label, 0.0
    terms = hierarchy.terms(present)
    costs, seconds = (np.array([t.mean(key) for t in terms]) for key in ("cost", "seconds"))
    allowed = max(tolerance, state.error / _FARTHEST) ** 2
    budget = max(allowed - (state.bias.size**2 if state.bias else 0), _SAMPLING_SHARE * allowed)
    final = allocate(state, costs, budget, hierarchy.replicates)
    rows = zip_longest(present, asked[hierarchy.skipped :], final, fillvalue=0)
    now, soon, last = np.maximum.accumulate(np.array([*rows]).T)
    # A term that is yet to come takes as much longer as its mesh is larger.
    seconds = np.append(seconds, seconds[-1] * 4.0 ** np.arange(1, len(now) - len(seconds) + 1))
    return label, float((last - soon) @ seconds / max((soon - now) @ seconds, 1e-9))
