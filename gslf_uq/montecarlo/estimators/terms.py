"""The multilevel estimate of a quantity from whatever samples of its terms there are.

Term 0 is the quantity on the coarsest model and term k the difference of consecutive models. For
speed, many quantities are judged together, as the rows of each array.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import batched, takewhile
from typing import Any, NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.bias import Bias, extrapolate, is_growing, is_stalled
from gslf_uq.montecarlo.estimators.replicates import deviations, effective_variance
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.tails import Tails
from gslf_uq.montecarlo.statistics import LIGHT, Interval, carrier, skewed_interval, tails_of

_VALUES_AT_ONCE = 2**17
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
    """The fitted exponents: |mean| ~ h^mean, variance ~ h^variance, cost ~ h^−cost."""

    mean: float | None
    variance: float | None
    cost: float | None


class Design(NamedTuple):
    """How the terms were sampled.

    Attributes:
        first_regular: The term from which on each halves h.
        deterministic: Whether nothing is random, so that one sample has no sampling error.
        replicates: The scramblings that a term's samples take turns between; 0 if independent.
    """

    first_regular: int = 1
    deterministic: bool = False
    replicates: int = 0


#: A quantity's samples of each term, and what else is known of it.
type Quantity = tuple[Sequence[TermSamples], SideInformation]


@dataclass(frozen=True)
class Combined:
    """A multilevel estimate. `variance` is the quantity's own; `ci` allows for a known `bias`.

    The interval is not to be trusted if the differences are `stalled`, or the `tails` heavy.
    """

    mean: float
    terms: list[Term]
    first_regular: int
    standard_error: float | None = None
    bias: float | None = None
    ci: Interval | None = None
    variance: float | None = None
    stalled: bool = False
    tails: Tails = LIGHT

    @property
    def rates(self) -> Rates:
        """The rates of the regular terms."""

        def rate(sizes: list[float]) -> float | None:
            known = np.flatnonzero(sizes := sizes[self.first_regular :])
            logarithms = np.log2(np.take(sizes, known))
            return -float(np.polyfit(known, logarithms, 1)[0]) if len(known) > 1 else None

        rows = [(abs(t.mean), t.variance or 0, t.cost and 1 / t.cost) for t in self.terms]
        return Rates(*(rate([*column]) for column in zip(*rows, strict=True)))


@dataclass(frozen=True)
class Assessment:
    """The terms' means, and their variances with an allowance for what has not been seen yet."""

    counts: Floats
    means: Floats
    variances: Floats
    carriers: Floats  # how many samples each variance rests on
    gains: Floats  # by which scrambled points have cut each variance
    decay: Any
    bias: Bias | None = None
    stalled: Any = False

    @property
    def standard_error(self) -> Any:
        return np.sqrt((self.variances / self.counts).sum(-1))

    @property
    def error(self) -> Any:
        """The root mean square error, with as much of the bias as is known."""
        return np.hypot(self.standard_error, self.bias.size if self.bias else 0)


def assess(terms: Sequence[TermSamples], known: SideInformation, design: Design) -> Assessment:
    """Judge sampling error and bias. Every term must have a sample."""
    first_regular, deterministic, replicates = design
    differences = [term.fine - term.coarse for term in terms]
    counts = np.array([values.shape[-1] for values in differences], np.float64)
    means = np.stack([values.mean(-1) for values in differences], -1)
    if not np.isfinite(means).all():
        raise ValueError("the samples of a multilevel estimate must be finite")
    scatters = np.stack([values.var(-1) for values in differences], -1)
    seen = scatters * counts / np.maximum(counts - 1, 1)
    variances, carriers, decay = 0 * seen, counts, _SLOWEST_DECAY
    if not deterministic:
        variances, carriers, decay = _cautious_variances(differences, seen, known, design)
    gains = np.ones_like(variances)
    if replicates:
        # Even points gain nothing on what has not been seen.
        effective = np.maximum(variances - seen, 1e-12 * variances)
        effective += np.stack([effective_variance(d, replicates) for d in differences], -1)
        np.divide(variances, effective, gains, where=variances > 0)
        variances = variances / gains
    state = Assessment(counts, means, variances, carriers, gains, decay)
    if len(terms) <= first_regular:
        return state
    regular, errors, own_errors = (
        each[..., first_regular:]
        for each in (means, np.sqrt(variances / counts), np.sqrt(scatters / counts))
    )
    telling, hidden = (
        np.s_[..., -_TELLING_TERMS if replicates else 0 :],
        known.hidden_at(len(terms) - 1),
    )
    bias = replace(extrapolate(regular[telling], errors[telling]), hidden=hidden)
    # Differences may linger where a bias that is allowed for is being worked off.
    slight = np.maximum(hidden / 2, 1e-9 * np.abs(means).max(-1))
    negligible = np.maximum(np.maximum(known.negligible, slight), 0.1 * state.standard_error)
    stalled = is_stalled(regular, errors, negligible) | is_growing(regular, own_errors, slight)
    return replace(state, bias=bias, stalled=stalled)


@np.errstate(divide="ignore", invalid="ignore")  # in the branches that `where` drops
def _cautious_variances(
    differences: list[Floats], sample_variances: Floats, known: SideInformation, design: Design
) -> tuple[Floats, Floats, Any]:
    """The terms' variances, the samples that carry them, and the decay expected of the next.

    A few rare samples carry most of a term's variance, so its sample variance is mostly too small,
    and often zero. Each term is credited with one more such sample than it has shown, and leans on
    what the coarser terms predict for as long as it has shown few. A level that misses the data
    hits it by rare chance, so it is credited with what the later such levels have shown.
    """
    first, sizes = design.first_regular, [*map(carrier, differences)]
    variances, carriers = list[Any](), list[Any]()
    jump, kurtosis, decay, own_before = np.array([0.0, 1.0, _SLOWEST_DECAY, 0.0])
    falls, weights = _SLOW_WEIGHT * np.array([math.log(_SLOWEST_DECAY), 1])
    for k, seen in enumerate(sample_variances.T):
        count = differences[k].shape[-1]
        # A small sample cannot show a large kurtosis, so that of the coarser terms is kept.
        own = np.maximum(count * sizes[k] / (seen * (count - 1)), kurtosis * (k > first))
        kurtosis = np.where(seen > 0, own, kurtosis)
        jump = np.where(seen > 0, seen * kurtosis, jump)  # the squared size of a carrier
        carriers.append((seen > 0) * count / kurtosis)
        trust = carriers[k] / (carriers[k] + _TRUSTED_CARRIERS)
        later = np.max(sizes[k + 1 : first + 1], axis=0, initial=0)
        is_blind = (0 < k < first) & (later > jump)
        credit = np.maximum(np.where(known.is_event, 0, jump), np.square(known.surprise))
        variance = seen + np.maximum(credit, later * is_blind) / count
        if design.replicates and k > first:
            has_fall = (own_before > 0) & (variance > 0)
            falls += np.where(has_fall, np.square(trust) * np.log(variance / own_before), 0)
            weights += has_fall * np.square(trust)
            heeded = np.clip(np.exp(falls / weights), _FASTEST_HEEDED, _SLOWEST_DECAY)
            decay = np.where(has_fall, heeded, decay)
        own_before = variance
        if k:
            predicted = variances[-1] * (decay if k > first else 1)
            leans = (predicted > 0) & ~is_blind
            variance = np.where(leans, np.minimum(variance, seen + predicted), variance)
        if k > first:
            has_base, blend = variances[first] > 0, trust * seen + (1 - trust) * predicted
            variance = np.maximum(variance, has_base * blend)
            ratio = np.power(variance / variances[first], 1 / (k - first))
            decay = np.where(has_base, np.clip(ratio, _FASTEST_DECAY, _SLOWEST_DECAY), decay)
        variances.append(variance)
    return np.stack(variances, -1), np.stack(carriers, -1), decay


def interval(
    terms: Sequence[TermSamples], state: Assessment, known: SideInformation, replicates: int
) -> tuple[Floats, Floats]:
    """The ends of the mean's 95% interval, with the bias but without the tails, and not clipped."""
    mean, error = known.clip(state.means.sum(-1)), state.standard_error
    unit = np.where(error > 0, error, 1)[..., None]
    parts = [deviations(term.fine - term.coarse, replicates) for term in terms]
    scaled = [part / (count * unit) for part, count in zip(parts, state.counts, strict=True)]
    skewness = sum((part**2 * part).sum(-1) for part in scaled)
    # A sample variance is as uncertain as a χ² with about 2n/kurtosis degrees of freedom.
    freedoms = np.clip([part.shape[-1] - 1 for part in parts], 1, np.maximum(2 * state.carriers, 2))
    shares = state.variances / state.counts / unit**2
    freedom = 1 / ((shares**2 / freedoms).sum(-1) + (error == 0))  # Welch–Satterthwaite
    low, high = skewed_interval(mean, error, skewness, freedom)
    allowance = known.hidden_at(len(terms) - 1)
    if state.bias:
        allowance = allowance + np.maximum(state.bias.reach(error, risk=0.05) - 1.96 * error, 0)
    return low - allowance, high + allowance


def guess(terms: Sequence[TermSamples]) -> SideInformation:
    """What to assume of a quantity if the caller tells nothing."""
    return SideInformation.guessed(*(values for term in terms for values in term[:2]))


def in_blocks(quantities: Sequence[Quantity]) -> Iterator[tuple[Sequence[Quantity], Quantity]]:
    """Blocks of quantities that have the same counts, each also stacked into the rows of one."""
    count = sum(len(term.fine) for terms, _ in quantities[:1] for term in terms)
    for block in batched(quantities, _VALUES_AT_ONCE // (count or 1) + 1):
        terms, known = zip(*block, strict=True)
        stacked = [
            TermSamples(*map(np.array, zip(*term, strict=True)))
            for term in zip(*terms, strict=True)
        ]
        yield block, (stacked, SideInformation.stacked(known))


def combine(
    terms: Sequence[TermSamples],
    *,
    first_regular: int = 1,
    deterministic: bool = False,
    side_information: SideInformation | None = None,
    replicates: int = 0,
) -> Combined:
    """Estimate a quantity's mean from the samples of its terms.

    Args:
        terms: Their samples. Terms from the first without any on are left out.
        first_regular: The term from which on each halves h.
        deterministic: Whether nothing is random.
        side_information: What else is known of the quantity.
        replicates: The scramblings that a term's samples take turns between; 0 if independent.

    Returns:
        The mean with its error, bias and interval.
    """
    if not (terms := list(takewhile(lambda term: len(term.fine), terms))):
        raise ValueError("a multilevel estimate needs a sample of term 0")
    design = Design(first_regular, deterministic, replicates)
    return next(combine_each([(terms, side_information or guess(terms))], design))


def combine_each(quantities: Sequence[Quantity], design: Design) -> Iterator[Combined]:
    """Estimate the means of several quantities of the same samples."""
    for block, (terms, together) in in_blocks(quantities):
        state = assess(terms, together, design)
        low, high = interval(terms, state, together, design.replicates)
        errors, stalled = state.standard_error, state.stalled | np.zeros(len(block), bool)
        summaries = [_summaries(term, design.deterministic) for term in terms]
        variances = _variances(terms) * (not design.deterministic)
        for row, (own, known) in enumerate(block):
            mean, variance = float(known.clip(state.means[row].sum())), float(variances[row])
            start = mean, [term[row] for term in summaries], design.first_regular
            if state.counts[0] < 2 and not design.deterministic:
                yield Combined(*start)
                continue
            if known.is_event and not design.deterministic:
                variance = (mean - known.low) * (known.high - mean)
            tails = LIGHT if design.deterministic else tails_of(own[0].fine, known)
            ends = known.clip([low[row] - tails.below, high[row] + tails.above]).tolist()
            error, bias = float(errors[row]), float(state.bias.size[row]) if state.bias else None
            yield Combined(*start, error, bias, tuple(ends), variance, bool(stalled[row]), tails)


def _summaries(term: TermSamples, deterministic: bool) -> list[Term]:
    values, cost = term.fine - term.coarse, float(np.mean(term.cost[0]))
    rows, count = values.shape
    spreads = (
        values.var(-1, ddof=1).tolist() if count > 1 else [0.0 if deterministic else None] * rows
    )
    return [Term(count, *own, cost) for own in zip(values.mean(-1).tolist(), spreads, strict=True)]


def _variances(terms: Sequence[TermSamples]) -> Any:
    """The quantities' own variances, which telescope, unless noise makes the sum negative."""
    total, finest = np.zeros((2, len(terms[0].fine)))
    for term in takewhile(lambda term: term.fine.shape[-1] > 1, terms):
        finest = term.fine.var(-1, ddof=1)
        total += finest - term.coarse.var(-1, ddof=1)
    return np.where(total > 0, total, finest)
