"""Multilevel Monte Carlo that chooses its terms and sample counts to reach a tolerance.

After M. B. Giles, Multilevel Monte Carlo methods, Acta Numerica 24 (2015), with more cautious
variances and bias. Every decision is a pure function of the samples, so a resumed run repeats them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.montecarlo.multilevel import Assessment, Combined, TermSamples, assess, combine

__all__ = ["Combined", "MlmcResult", "TermSamples", "combine", "run_mlmc"]

_COARSEST_PILOT, _SMALLEST_PILOT = 256, 16
_MOST_GROWTH = 4  # of a count in one round, since the variances behind it are still uncertain
_AIM = 0.97  # of the variance allowed, so that the last rounds do not creep up to it
_LEAST_ROOM = 0.15  # of the squared tolerance, that the bias must leave to the sampling error


@dataclass(frozen=True)
class MlmcResult:
    """Where a run ended. It has not `converged` if `max_terms` left too much or an unknown bias."""

    counts: list[int]
    converged: bool
    sampling_error: float
    bias: float | None


def run_mlmc(
    sample: Callable[[list[int]], Sequence[TermSamples]],
    tolerance: float,
    max_terms: int,
    *,
    first_regular: int = 1,
    deterministic: bool = False,
) -> MlmcResult:
    """Sample until the root mean square error, bias included, is within `tolerance`.

    `sample(counts)` returns the first counts[k] samples of each term k. Terms from `first_regular`
    on must each halve h. A `deterministic` problem takes one sample a term.
    """
    if not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be positive and finite, not {tolerance}.")
    if max_terms < 1 or first_regular < 1:
        raise InputError("max_terms and first_regular must be at least 1.")

    def pilot(term: int) -> int:
        halvings = max(term - first_regular + 1, 0)
        return 1 if deterministic else max(_COARSEST_PILOT >> halvings, _SMALLEST_PILOT)

    counts = [pilot(term) for term in range(min(first_regular + 2, max_terms))]
    while True:
        terms = sample(list(counts))
        if [len(term.fine) for term in terms] != counts:
            raise ValueError(f"sample({counts}) returned other numbers of samples")
        state = assess(terms, first_regular, deterministic)
        costs = np.array([np.mean(term.cost) for term in terms])
        if not np.all(costs > 0):
            raise ValueError("the cost of a sample must be positive")
        error, bias = state.standard_error, state.bias.size if state.bias else None
        if math.hypot(error, bias or 0) <= tolerance:
            return MlmcResult(counts, bias is not None, error, bias)
        next_pilot = pilot(len(counts)) if len(counts) < max_terms else None
        following = _next_counts(state, costs, tolerance, next_pilot)
        if following is None:
            return MlmcResult(counts, False, error, bias)
        counts = following


def _next_counts(
    state: Assessment, costs: Floats, tolerance: float, next_pilot: int | None
) -> list[int] | None:
    """More samples or another term, whichever promises to cost less. None if neither helps."""
    allowed, variance = tolerance**2, state.standard_error**2

    def towards(budget: float) -> list[int]:
        wanted = _allocate(state.counts, state.variances, costs, budget)
        return [int(count) for count in np.minimum(wanted, _MOST_GROWTH * state.counts)]

    # Until the sampling error is within the tolerance, the bias cannot be told from noise.
    if variance > allowed or state.bias is None:
        return towards(allowed)
    noise = state.bias.noise**2
    room = allowed - (state.bias.size**2 - noise)
    can_stay = variance > 0 and room > _LEAST_ROOM * allowed
    budget = room * variance / (variance + noise) if can_stay else allowed / 2
    if next_pilot is None:
        return towards(budget) if variance > budget else None
    if can_stay:
        more_costs = np.append(costs, costs[-1] * max(costs[-1] / costs[-2], 2))
        with_next_term = _allocate(
            np.append(state.counts, next_pilot),
            np.append(state.variances, state.variances[-1] * state.decay),
            more_costs,
            max(allowed - state.bias.after_another_term().size ** 2, _LEAST_ROOM * allowed),
        )
        without = _allocate(state.counts, state.variances, costs, budget)
        if without @ costs <= with_next_term @ more_costs:
            return towards(budget)
    return [*map(int, state.counts), next_pilot]


def _allocate(counts: Floats, variances: Floats, costs: Floats, budget: float) -> Floats:
    """The cheapest counts, none below `counts`, that bring the estimate's variance to `budget`."""
    growing = variances > 0
    wanted = counts
    while growing.any():
        # Terms that already have more than their share leave more of the budget to the others.
        left = _AIM * budget - np.sum((variances / counts)[~growing])
        optimal = np.sqrt(variances / costs) * np.sqrt(variances * costs)[growing].sum() / left
        wanted = np.where(growing, np.maximum(np.ceil(optimal), counts), counts)
        if np.all(optimal[growing] > counts[growing]):
            break
        growing &= optimal > counts
    return wanted
