"""The multilevel estimate of a quantity from whatever samples of its terms there are.

Term 0 is the quantity on the coarsest model and term k the difference of consecutive models.
From term `first_regular` on, each halves h.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.bias import Bias, extrapolate, is_growing, is_stalled
from gslf_uq.montecarlo.estimators.replicates import deviations, effective_variance
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.tails import Tails
from gslf_uq.montecarlo.statistics import (
    LIGHT,
    Interval,
    carrier,
    skewed_interval,
    tails_of,
)

_SLOWEST_DECAY, _FASTEST_DECAY = 2**-0.5, 2**-4.0  # of the variance, from term to term
_TRUSTED_CARRIERS = 4
# With Sobol points the fine terms are most of the work, so the decay that they show is heeded, as
# far as each is trusted. The slowest decay counts as this much of a term.
_SLOW_WEIGHT, _FASTEST_HEEDED = 0.3, 2**-3.0
# Their coarse means are exact enough to show that they follow no rate yet, and tell of no bias.
_TELLING_TERMS = 4


class TermSamples(NamedTuple):
    """Samples of one term. `coarse` is zero for term 0. `cost` must repeat, so it is no time."""

    fine: Floats
    coarse: Floats
    cost: Floats


class Term(NamedTuple):
    """The sample mean and variance of a term's differences, and the mean cost of one."""

    samples: int
    mean: float
    variance: float | None
    cost: float


class Rates(NamedTuple):
    """Fitted to the regular terms: |mean| ~ h^mean, variance ~ h^variance, cost ~ h^−cost."""

    mean: float | None
    variance: float | None
    cost: float | None


@dataclass(frozen=True)
class Combined:
    """A multilevel estimate. `variance` is the quantity's own; `ci` allows for a known `bias`.

    The interval is not to be trusted if the differences are `stalled`, or the `tails` heavy.
    """

    mean: float
    standard_error: float | None
    bias: float | None
    ci: Interval | None
    variance: float | None
    terms: list[Term]
    rates: Rates
    stalled: bool = False
    tails: Tails = LIGHT


@dataclass(frozen=True)
class Assessment:
    """The terms' means, and their variances with an allowance for what has not been seen yet."""

    counts: Floats
    means: Floats
    variances: Floats
    carriers: Floats  # how many samples each variance rests on
    gains: Floats  # by which scrambled points have cut each variance
    decay: float
    bias: Bias | None
    stalled: bool

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(np.sum(self.variances / self.counts)))

    @property
    def error(self) -> float:
        """The root mean square error, with as much of the bias as is known."""
        return float(np.hypot(self.standard_error, self.bias.size if self.bias else 0))


def assess(
    terms: Sequence[TermSamples],
    first_regular: int,
    deterministic: bool,
    known: SideInformation,
    replicates: int = 0,
) -> Assessment:
    """Judge sampling error and bias. Every term must have a sample."""
    differences = [term.fine - term.coarse for term in terms]
    counts = np.array([len(values) for values in differences], np.float64)
    means = np.array([values.mean() for values in differences])
    if not np.isfinite(means).all():
        raise ValueError("the samples of a multilevel estimate must be finite")
    variances, carriers, decay = np.zeros(len(terms)), counts, _SLOWEST_DECAY
    if not deterministic:
        variances, carriers, decay = _cautious_variances(
            differences, first_regular, known, bool(replicates)
        )
    gains = np.ones(len(terms))
    for k, values in enumerate(differences if replicates else ()):
        if variances[k]:
            # Even points gain nothing on what has not been seen.
            unseen = max(variances[k] - effective_variance(values, 0), 1e-12 * variances[k])
            effective = unseen + effective_variance(values, replicates)
            gains[k], variances[k] = variances[k] / effective, effective
    errors = np.sqrt(variances / counts)[first_regular:]
    state = Assessment(counts, means, variances, carriers, gains, decay, None, stalled=False)
    if not errors.size:
        return state
    telling = slice(-_TELLING_TERMS if replicates else 0, None)
    bias = extrapolate(means[first_regular:][telling], errors[telling])
    hidden = known.hidden_at(len(terms) - 1)
    # Differences may linger where a bias that is allowed for is being worked off.
    slight = 0.1 * state.standard_error, hidden / 2, 1e-9 * np.abs(means).max()
    negligible = max(known.negligible, *slight)
    return replace(
        state,
        bias=replace(bias, hidden=hidden),
        stalled=is_stalled(means[first_regular:], errors, negligible)
        or is_growing(differences[first_regular:], max(slight[1:])),
    )


def _cautious_variances(
    differences: list[Floats], first_regular: int, known: SideInformation, is_scrambled: bool
) -> tuple[Floats, Floats, float]:
    """The terms' variances, the samples that carry them, and the decay expected of the next.

    A few rare samples carry most of a term's variance, so its sample variance is mostly too small,
    and often zero. Each term is credited with one more such sample than it has shown, and leans on
    what the coarser terms predict for as long as it has shown few. A level that misses the data
    hits it by rare chance, so it is credited with what the later such levels have shown.
    """
    variances: list[float] = []
    carriers = np.zeros(len(differences))
    jump, kurtosis, decay = 0.0, 1.0, _SLOWEST_DECAY
    own_before, falls, weights = 0.0, [math.log(_SLOWEST_DECAY)], [_SLOW_WEIGHT]
    for k, values in enumerate(differences):
        squares = (values - values.mean()) ** 2
        variance = seen = float(squares.sum()) / max(len(values) - 1, 1)
        if seen:
            # A small sample cannot show a large kurtosis, so that of the coarser terms is kept.
            own = len(values) * float(np.sum((squares / squares.sum()) ** 2))
            kurtosis = max(own, kurtosis) if k > first_regular else own
            carriers[k] = len(values) / kurtosis
            jump = seen * kurtosis  # the squared size of a carrier
        later = max(map(carrier, differences[k + 1 : first_regular + 1]), default=0.0)
        is_blind = 0 < k < first_regular and later > jump
        credit = known.surprise**2 if known.is_event else max(jump, known.surprise**2)
        variance += max(credit, later * is_blind) / len(values)
        trust = carriers[k] / (carriers[k] + _TRUSTED_CARRIERS)
        if is_scrambled and k > first_regular and own_before and variance:
            falls.append(math.log(variance / own_before))
            weights.append(trust**2)
            fall = math.exp(np.average(falls, weights=weights))
            decay = float(np.clip(fall, _FASTEST_HEEDED, _SLOWEST_DECAY))
        own_before = variance
        if k and variances[-1] and not is_blind:
            predicted = variances[-1] * (decay if k > first_regular else 1)
            variance = min(variance, seen + predicted)
        if k > first_regular and variances[first_regular]:
            variance = max(variance, trust * seen + (1 - trust) * predicted)
            ratio = (variance / variances[first_regular]) ** (1 / (k - first_regular))
            decay = float(np.clip(ratio, _FASTEST_DECAY, _SLOWEST_DECAY))
        variances.append(variance)
    return np.array(variances), carriers, decay


def guess(terms: Sequence[TermSamples]) -> SideInformation:
    return SideInformation.guessed(
        *(values for term in terms for values in (term.fine, term.coarse))
    )


def combine(
    terms: Sequence[TermSamples],
    *,
    first_regular: int = 1,
    deterministic: bool = False,
    side_information: SideInformation | None = None,
    replicates: int = 0,
) -> Combined:
    """Estimate the mean of any quantity. Terms from the first without samples on are left out."""
    terms = list(takewhile(lambda term: len(term.fine), terms))
    if not terms:
        raise ValueError("a multilevel estimate needs a sample of term 0")
    known = side_information or guess(terms)
    state = assess(terms, first_regular, deterministic, known, replicates)
    mean = known.clip(float(state.means.sum()))
    summaries = [_summarise_term(term, deterministic) for term in terms]
    regular = summaries[first_regular:]
    rates = Rates(
        _decay_rate([abs(term.mean) for term in regular]),
        _decay_rate([term.variance or 0 for term in regular]),
        _decay_rate([term.cost and 1 / term.cost for term in regular]),
    )
    if state.counts[0] < 2 and not deterministic:
        return Combined(mean, None, None, None, None, summaries, rates)
    tails = LIGHT if deterministic else tails_of(terms[0].fine, known)
    return Combined(
        mean,
        state.standard_error,
        state.bias.size if state.bias else None,
        interval(terms, state, known, replicates, tails),
        0.0 if deterministic else _variance_of_quantity(terms, mean, known),
        summaries,
        rates,
        state.stalled,
        tails,
    )


def _summarise_term(term: TermSamples, deterministic: bool) -> Term:
    values = term.fine - term.coarse
    variance = float(values.var(ddof=1)) if len(values) > 1 else 0.0 if deterministic else None
    return Term(len(values), float(values.mean()), variance, float(np.mean(term.cost)))


def _decay_rate(values: list[float]) -> float | None:
    positive = np.flatnonzero(values)
    if len(positive) < 2:
        return None
    return -float(np.polyfit(positive, np.log2(np.take(values, positive)), 1)[0])


def interval(
    terms: Sequence[TermSamples],
    state: Assessment,
    known: SideInformation,
    replicates: int,
    tails: Tails = LIGHT,
) -> Interval:
    mean, error = known.clip(float(state.means.sum())), state.standard_error
    low = high = mean
    if error:
        parts = [deviations(term.fine - term.coarse, replicates) for term in terms]
        skewness = sum(
            np.sum((d / (n * error)) ** 3) for d, n in zip(parts, state.counts, strict=True)
        )
        shares = state.variances / state.counts / error**2
        # A sample variance is as uncertain as a χ² with about 2n/kurtosis degrees of freedom.
        freedoms = np.clip([len(d) - 1 for d in parts], 1, np.maximum(2 * state.carriers, 2))
        freedom = 1 / np.sum(shares**2 / freedoms)  # Welch–Satterthwaite
        low, high = skewed_interval(mean, error, float(skewness), freedom)
    allowance = known.hidden_at(len(terms) - 1)
    if state.bias:
        allowance += max(state.bias.reach(error, risk=0.05) - 1.96 * error, 0)
    return known.clip(low - allowance - tails.below), known.clip(high + allowance + tails.above)


def _variance_of_quantity(
    terms: Sequence[TermSamples], mean: float, known: SideInformation
) -> float:
    if known.is_event:
        return (mean - known.low) * (known.high - mean)
    usable = list(takewhile(lambda term: len(term.fine) > 1, terms))
    telescoped = sum(term.fine.var(ddof=1) - term.coarse.var(ddof=1) for term in usable)
    # Noise on the fine terms can make the sum negative.
    return float(telescoped if telescoped > 0 else usable[-1].fine.var(ddof=1))
