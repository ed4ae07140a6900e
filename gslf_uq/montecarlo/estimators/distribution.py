"""The quantiles and the standard deviation of a quantity, from the terms of an estimate.

Quantiles telescope as means do: that of the coarsest term, plus its differences between levels.
A difference is of two Harrell–Davis quantiles, which are smooth in the samples. Each sample's
influence on them takes the place of its value, so their error and bias are judged as a mean's.
Differences of distribution functions would jump by 1/16 with each sample of a fine level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.replicates import effective_variance
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import TermSamples, assess, combine, interval
from gslf_uq.montecarlo.statistics import (
    QUANTILES,
    Estimate,
    Interval,
    student_factor,
)

PERCENTILES = np.arange(1, 100) / 100
_REACH = 6  # standard deviations of a Harrell–Davis weight, beyond which it is dropped
# What biases a mean by changing a field's size moves a quantile this much more, per normal score.
_WIDENING = 3
_NEAR = 0.2  # in probability
_FEWEST_SQUARES = 10


class Distribution(NamedTuple):
    deviation: Estimate
    quantiles: dict[float, Estimate]
    percentiles: list[float]


@dataclass(frozen=True)
class Setting:
    """What `combine` takes beside the terms. `known.hidden` is a bias of the mean."""

    first_regular: int
    deterministic: bool
    known: SideInformation
    replicates: int


def distribution(
    terms: Sequence[TermSamples], setting: Setting, unmet: float = 0.0
) -> Distribution:
    """`unmet` is a variance that the samples have not shown. One term is taken as it is."""
    first = _Sorted(terms[0].fine)
    pairs = [(_Sorted(term.fine), _Sorted(term.coarse)) for term in terms[1:]]
    curve = first.interpolated(PERCENTILES)
    for fine, coarse in pairs:
        curve += [fine.quantile(p) - coarse.quantile(p) for p in PERCENTILES]
    curve = np.clip(np.sort(curve), setting.known.low, setting.known.high)
    quantiles = {}
    for p in QUANTILES:
        value = float(curve[round(100 * p) - 1])
        quantiles[p] = Estimate(value, _quantile_interval(p, value, first, pairs, terms, setting))
    return Distribution(_deviation(terms, setting, unmet), quantiles, curve.tolist())


class _Sorted:
    def __init__(self, values: Floats) -> None:
        self._order = np.argsort(values, kind="stable")
        self.values = values[self._order]
        self._gaps = np.diff(self.values)

    def interpolated(self, p: Any) -> Any:
        return np.interp(p * len(self._gaps), np.arange(len(self.values)), self.values)

    def beneath(self, p: float) -> Floats:
        """1 for the share p of the samples. Ties rank by their place, as if the law had no atom."""
        chosen = np.zeros(len(self.values))
        chosen[self._order[: round(p * len(chosen))]] = 1
        return chosen

    def quantile(self, p: float) -> float:
        near, weights = _weights(len(self.values), p)
        return float(self.values[near.start] + self._gaps[near] @ weights)

    def influences(self, p: float) -> Floats:
        """A value for each sample. Their mean is the quantile, and their scatter its error."""
        near, densities = _densities(len(self.values), p)
        steps, values = np.zeros((2, len(self._order)))
        steps[1:][near] = self._gaps[near] * densities
        values[self._order] = steps.cumsum()
        return values - values.mean() + self.quantile(p)


def _window(count: int, p: float) -> tuple[slice, Floats, tuple[float, float]]:
    """The gaps that have any weight, the share of samples beneath each, and the Beta law."""
    reach = _REACH * (math.sqrt(count * p * (1 - p)) + 2)
    start, stop = max(int(count * p - reach), 0), min(int(count * p + reach), count - 1)
    shape = (count + 1) * p, (count + 1) * (1 - p)
    return slice(start, stop), np.arange(start + 1, stop + 1) / count, shape


@lru_cache(maxsize=8 * len(PERCENTILES))
def _weights(count: int, p: float) -> tuple[slice, Floats]:
    """Of the gaps. Both levels of a term, and all quantities, have the same."""
    near, shares, (a, b) = _window(count, p)
    return near, special.betainc(b, a, 1 - shares)


@lru_cache
def _densities(count: int, p: float) -> tuple[slice, Floats]:
    near, shares, (a, b) = _window(count, p)
    logarithm = special.xlogy(a - 1, shares) + special.xlog1py(b - 1, -shares)
    return near, np.exp(logarithm - special.betaln(a, b))


def _quantile_interval(
    p: float,
    value: float,
    first: _Sorted,
    pairs: list[tuple[_Sorted, _Sorted]],
    terms: Sequence[TermSamples],
    setting: Setting,
) -> Interval | None:
    known, own = setting.known, float(first.interpolated(p))
    ends = (own, own) if setting.deterministic else _ranks_around(p, first, setting.replicates)
    if ends is None:
        return None
    size = max(1.0, abs(value) / (float(np.abs(first.values).mean()) or 1))
    factor = size * (1 + _WIDENING * abs(special.ndtri(p)) * (not setting.deterministic))
    hidden = factor * known.hidden_at(len(terms) - 1)
    centre = low = high = grain = 0.0
    if pairs:
        steps = [TermSamples(*np.zeros((3, 2)))]  # the first term's error is in `ends`
        for (fine, coarse), term in zip(pairs, terms[1:], strict=True):
            steps.append(TermSamples(fine.influences(p), coarse.influences(p), term.cost))
        # Differences that are slight beside the first term's error may grow as they please.
        slight = SideInformation(
            negligible=max(known.negligible, hidden / 2, (ends[1] - ends[0]) / 40)
        )
        regular, replicates = setting.first_regular, setting.replicates
        state = assess(steps, regular, setting.deterministic, slight, replicates)
        if state.stalled:
            return None
        centre, (low, high) = float(state.means.sum()), interval(steps, state, slight, replicates)
        grain = _graininess(p, pairs, terms)
    # `value` differs from the sum where the percentiles had to be sorted.
    least, most = sorted([own + centre, value])
    low = least - math.hypot(own - ends[0], centre - low, grain) - hidden
    high = most + math.hypot(ends[1] - own, high - centre, grain) + hidden
    return known.clip(low), known.clip(high)


def _graininess(
    p: float, pairs: list[tuple[_Sorted, _Sorted]], terms: Sequence[TermSamples]
) -> float:
    """How erratically the last levels move the samples near a quantile.

    An unfitted mesh rounds an interface to a node, so a quantile may rest on one value for several
    levels, while its neighbours show by how much it is rounded.
    """
    sizes = []
    for age, (pair, term) in enumerate(zip(pairs[::-1][:2], terms[::-1], strict=False)):
        near = sum(side.beneath(p + _NEAR) - side.beneath(max(p - _NEAR, 0)) for side in pair) > 0
        if np.any(near):
            sizes.append(float((term.fine - term.coarse)[near].std()) / 2**age)
    return max(sizes, default=0.0)


def _ranks_around(p: float, samples: _Sorted, replicates: int) -> Interval | None:
    """Two of the values that enclose their law's quantile, whatever that law, if there are such."""
    ordered, count = samples.values, len(samples.values)
    if replicates and count > replicates:
        error = math.sqrt(count * effective_variance(samples.beneath(p), replicates) + 1)
        reach = student_factor(replicates - 1) * error
        low, high = math.floor(p * count - reach) - 1, math.ceil(p * count + reach)
    else:
        low, high = _binomial_ranks(count, p)
    return (float(ordered[low]), float(ordered[high])) if low >= 0 and high < count else None


@lru_cache
def _binomial_ranks(count: int, p: float) -> tuple[int, int]:
    low, high = (math.ceil(special.bdtrik(share, count, p)) for share in (0.025, 0.975))
    return low - 1 if (1 - p) ** count < 0.025 else -1, high if p**count < 0.025 else count


def _deviation(terms: Sequence[TermSamples], setting: Setting, unmet: float) -> Estimate:
    """The variances telescope, each as a mean of squares about its own level's mean."""
    if setting.deterministic:
        return Estimate(0.0, (0.0, 0.0))
    if not (terms := [term for term in terms if len(term.fine) > 1]):
        return Estimate(None, None)

    known, unit = setting.known, max(float(np.ptp(term.fine)) for term in terms) or 1.0

    def squares(values: Floats) -> Floats:
        scaled = (values - values.mean()) / unit  # their own squares must not overflow
        return scaled**2 + effective_variance(scaled, setting.replicates) / len(values)

    steps = [TermSamples(squares(term.fine), squares(term.coarse), term.cost) for term in terms]
    hidden = _WIDENING * known.hidden_at(len(terms) - 1)
    slight = max(known.negligible, hidden / 2) / unit
    of_squares = SideInformation(
        low=0.0,
        high=((known.high - known.low) / unit) ** 2,
        surprise=(known.surprise / unit) ** 2,
        negligible=slight * (2 * math.sqrt(steps[0].fine.mean()) + slight),
    )
    regular, replicates = setting.first_regular, setting.replicates
    found = combine(
        steps, first_regular=regular, side_information=of_squares, replicates=replicates
    )
    value = unit * math.sqrt(found.mean or float(steps[-1].fine.mean()))
    is_open = found.stalled or found.tails.heavy or len(terms[0].fine) < _FEWEST_SQUARES
    if found.ci is None or is_open or not math.isfinite(unmet):
        return Estimate(value, None)
    low, high = (unit * math.sqrt(end) for end in found.ci)
    high = math.hypot(max(high, value), math.sqrt(unmet))
    return Estimate(value, (max(min(low, value) - hidden, 0), high + hidden))
