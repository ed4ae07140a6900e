"""Multilevel Monte Carlo that chooses its terms and sample counts to reach a tolerance.

After M. B. Giles, Multilevel Monte Carlo methods, Acta Numerica 24 (2015), with more cautious
variances and bias. Every decision is a pure function of the samples, so a resumed run repeats them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import (
    Assessment,
    Combined,
    Design,
    TermSamples,
    assess,
    combine,
    guess,
)

__all__ = ["Combined", "MlmcResult", "TermSamples", "combine", "run_mlmc"]

_COARSEST_PILOT, _SMALLEST_PILOT = 256, 16
_FULL_PILOTS = 3  # the most terms that get the coarsest one's pilot
_MOST_HIDDEN = 0.8  # of the tolerance, for a bias that no further term removes
_MOST_GROWTH = 4  # of a count in one round, since the variances behind it are still uncertain
_AIM = 0.97  # of the variance allowed, so that the last rounds do not creep up to it
_CLEAR_GAIN = 2  # of scrambled points, from which on it pays to keep their count a power of 2
_RATE_WITH_GAIN = 1.3  # the variance of such a mean is expected to fall as this power of the count
_SMALL_STEP = 1.15
_LEAST_ROOM = 0.15  # of the squared tolerance, that the bias must leave to the sampling error


@dataclass(frozen=True)
class MlmcResult:
    """The end of a run. It has not `converged` if `max_terms` left too much or an unknown bias."""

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
    known_at: Callable[[list[int]], SideInformation] | None = None,
    start: Sequence[int] = (),
    replicates: int = 0,
) -> MlmcResult:
    """Add samples and terms until the root mean square error, bias included, meets a tolerance.

    Args:
        sample: `sample(counts)` returns the first counts[k] samples of each term k.
        tolerance: The error to reach.
        max_terms: The most terms to use.
        first_regular: The term from which on each halves h.
        deterministic: Whether nothing is random, so that a term takes one sample.
        known_at: `known_at(counts)` tells what else is known of the quantity.
        start: The least counts of the first terms.
        replicates: The scramblings that a term's samples take turns between; 0 if independent.

    Returns:
        The final counts, and the errors that they leave.
    """
    if not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be positive and finite, not {tolerance}.")
    if max_terms < 1 or first_regular < 1:
        raise InputError("max_terms and first_regular must be at least 1.")

    design = Design(first_regular, deterministic, replicates)
    counts = first_counts(start, max_terms, design)
    while True:
        terms = sample(list(counts))
        if [len(term.fine) for term in terms] != counts:
            raise ValueError(f"sample({counts}) returned other numbers of samples")
        known = known_at(counts) if known_at else guess(terms)
        state = assess(terms, known, design)
        costs = np.array([np.mean(term.cost) for term in terms])
        if not np.all(costs > 0):
            raise ValueError("the cost of a sample must be positive")
        error, bias = float(state.standard_error), float(state.bias.size) if state.bias else None
        lasting = min(map(known.hidden_at, range(len(counts) - 1, max_terms)))
        if lasting > tolerance:  # out of reach, so finer terms would be work in vain
            lasting = max(lasting, known.hidden_at(len(counts) - 1))
        aim = max(tolerance, lasting / _MOST_HIDDEN)
        next_pilot = pilot_count(len(counts), design) if len(counts) < max_terms else None
        if (total := math.hypot(error, bias or 0)) > aim:
            hidden = known.hidden_at(len(counts))
            following = _next_counts(state, costs, aim, next_pilot, hidden, replicates)
        elif state.stalled:
            following = None if next_pilot is None else [*counts, next_pilot]
        else:
            return MlmcResult(counts, bias is not None and total <= tolerance, error, bias)
        if following is None:
            return MlmcResult(counts, False, error, bias)
        counts = following


def pilot_count(term: int, design: Design) -> int:
    """The samples that a term starts with."""
    halvings = max(term - min(design.first_regular, _FULL_PILOTS) + 1, 0)
    return 1 if design.deterministic else max(_COARSEST_PILOT >> halvings, _SMALLEST_PILOT)


def first_counts(start: Sequence[int], max_terms: int, design: Design) -> list[int]:
    """The counts that a run begins with: at least `start`, and pilots of two regular terms."""
    terms = range(min(max(design.first_regular + 2, len(start)), max_terms))
    return [max([pilot_count(term, design), *start[term : term + 1]]) for term in terms]


def _next_counts(
    state: Assessment,
    costs: Floats,
    tolerance: float,
    next_pilot: int | None,
    next_hidden: float,
    replicates: int,
) -> list[int] | None:
    """More samples or another term, whichever promises to cost less. None if neither helps."""
    allowed, variance = tolerance**2, state.standard_error**2

    def towards(budget: float) -> list[int]:
        wanted = allocate(state, costs, budget, replicates)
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
        longer = replace(
            state,
            counts=np.append(state.counts, next_pilot),
            variances=np.append(state.variances, state.variances[-1] * state.decay),
            gains=np.append(state.gains, 1),
        )
        left = allowed - state.bias.after_another_term(next_hidden).size ** 2
        with_next_term = allocate(longer, more_costs, max(left, _LEAST_ROOM * allowed), replicates)
        without = allocate(state, costs, budget, replicates)
        if without @ costs <= with_next_term @ more_costs:
            return towards(budget)
    return [*map(int, state.counts), next_pilot]


def allocate(state: Assessment, costs: Floats, budget: float, replicates: int) -> Floats:
    """The cheapest counts, none below the present, that bring the mean's variance to `budget`."""
    if not replicates:
        return _in_proportion(state.counts, state.variances, costs, budget)
    counts, shares = state.counts.copy(), state.variances / state.counts
    has_gain = state.gains > _CLEAR_GAIN
    while shares.sum() > _AIM * budget:
        doubled = 2 ** np.floor(np.log2(counts) + 1)
        following = np.where(
            has_gain, doubled, replicates * np.ceil(_SMALL_STEP * counts / replicates)
        )
        left = shares * (counts / following) ** np.where(has_gain, _RATE_WITH_GAIN, 1)
        best = np.argmax((shares - left) / (costs * (following - counts)))
        counts[best], shares[best] = following[best], left[best]
    return counts


def _in_proportion(counts: Floats, variances: Floats, costs: Floats, budget: float) -> Floats:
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
