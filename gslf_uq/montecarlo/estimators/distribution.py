"""The quantiles and the standard deviation of a quantity, from the terms of an estimate.

Quantiles telescope as means do: that of the coarsest term, plus its differences between levels.
A difference is of two Harrell–Davis quantiles, which are smooth in the samples. Each sample's
influence on them takes the place of its value, so their error and bias are judged as a mean's.
Differences of distribution functions would jump by 1/16 with each sample of a fine level.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.montecarlo.estimators.replicates import effective_variance
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import (
    Design,
    Quantity,
    TermSamples,
    assess,
    combine_each,
    in_blocks,
    interval,
)
from gslf_uq.montecarlo.statistics import QUANTILES, Estimate, student_factor

PERCENTILES = np.arange(1, 100) / 100
_REACH = 6  # standard deviations of a Harrell–Davis weight, beyond which it is dropped
# What biases a mean by changing a field's size moves a quantile this much more, per normal score.
_WIDENING = 3
_NEAR = 0.2  # in probability
_FEWEST_SQUARES = 10


def distributions(quantities: Sequence[Quantity], design: Design) -> Iterator[dict[str, Any]]:
    """Each quantity's deviation and quantiles with their intervals, as results.json has them."""
    for block, (terms, known) in in_blocks(quantities):
        first = _Sorted(terms[0].fine)
        pairs = [(_Sorted(term.fine), _Sorted(term.coarse)) for term in terms[1:]]
        curves = first.interpolated(PERCENTILES).T
        for fine, coarse in pairs:
            curves += [fine.quantile(p) - coarse.quantile(p) for p in PERCENTILES]
        curves = known.clip(np.sort(curves, axis=0))
        values = {p: curves[round(100 * p) - 1] for p in QUANTILES}
        ends = {
            p: _quantile_interval(p, values[p], first, pairs, (terms, known), design)
            for p in values
        }
        for row, (deviation, deviation_ci) in enumerate(_deviations(block, design)):
            own = {str(p): tuple(ends[p][:, row].tolist()) for p in ends}
            yield {
                "standard_deviation": deviation,
                "standard_deviation_ci": deviation_ci,
                "quantiles": {str(p): float(values[p][row]) for p in values},
                "quantiles_ci": {p: None if math.isnan(ci[0]) else ci for p, ci in own.items()},
                "percentiles": curves[:, row].tolist(),
            }


class _Sorted:
    """The samples of some quantities on one level, with each one's row sorted."""

    def __init__(self, samples: Floats) -> None:
        self.samples, self.values, self.count = samples, np.sort(samples), samples.shape[1]
        self._gaps = np.diff(self.values, append=self.values[:, -1:])

    @cached_property
    def _ranks(self) -> Indices:
        """Each sample's rank. Ties rank by their place, as if the law had no atom."""
        ranks = np.empty(self.samples.shape, np.int64)
        np.put_along_axis(ranks, self.samples.argsort(kind="stable"), np.arange(self.count), 1)
        return ranks

    def interpolated(self, p: Any) -> Floats:
        share, place = np.modf(p * (self.count - 1))
        return self.values[:, place.astype(int)] + share * self._gaps[:, place.astype(int)]

    def beneath(self, p: float) -> Mask:
        return self._ranks < round(p * self.count)

    def quantile(self, p: float) -> Floats:
        """The Harrell–Davis quantile."""
        near, shares, a, b = self._window(p)
        return self.values[:, near.start] + self._gaps[:, near] @ special.betainc(b, a, 1 - shares)

    def influences(self, p: float) -> Floats:
        """A value for each sample. Their mean is the quantile, and their scatter its error."""
        near, shares, a, b = self._window(p)
        logarithm = special.xlogy(a - 1, shares) + special.xlog1py(b - 1, -shares)
        steps = np.zeros_like(self.values)
        steps[:, 1:][:, near] = self._gaps[:, near] * np.exp(logarithm - special.betaln(a, b))
        values = np.take_along_axis(steps.cumsum(1), self._ranks, 1)
        return values + (self.quantile(p) - values.mean(1))[:, None]

    def _window(self, p: float) -> tuple[slice, Floats, float, float]:
        """The gaps that have any weight, the share of samples beneath each, and the Beta law."""
        count = self.count
        reach = _REACH * (math.sqrt(count * p * (1 - p)) + 2)
        start, stop = max(int(count * p - reach), 0), min(int(count * p + reach), count - 1)
        shares = np.arange(start + 1, stop + 1) / count
        return slice(start, stop), shares, (count + 1) * p, (count + 1) * (1 - p)

    def enclosure(self, p: float, replicates: int) -> Floats:
        """Two rows of values that enclose their law's quantile, whatever that law, or else NaN."""
        count = self.count
        if replicates and count > replicates:
            error = np.sqrt(
                count * effective_variance(self.beneath(p).astype(float), replicates) + 1
            )
            reach = student_factor(replicates - 1) * error
            ranks = np.array([np.floor(p * count - reach) - 1, np.ceil(p * count + reach)])
        elif max(p, 1 - p) ** count < 0.025:
            ranks = np.ceil(special.bdtrik([[0.025], [0.975]], count, p)) - [[1], [0]]
        else:
            ranks = np.full((2, 1), -1)
        found = np.take_along_axis(self.values, ranks.T.clip(0, count - 1).astype(int), 1).T
        return np.where((ranks[0] >= 0) & (ranks[1] < count), found, np.nan)


type _Pairs = list[tuple[_Sorted, _Sorted]]


def _quantile_interval(
    p: float, value: Floats, first: _Sorted, pairs: _Pairs, block: Quantity, design: Design
) -> Floats:
    """The two ends for each quantity, which are NaN where the samples cannot tell."""
    (terms, known), own = block, first.interpolated(p)
    lower, upper = (own, own) if design.deterministic else first.enclosure(p, design.replicates)
    scale = np.abs(first.values).mean(1)
    factor = np.maximum(1.0, np.abs(value) / np.where(scale > 0, scale, 1))
    factor *= 1 + _WIDENING * abs(special.ndtri(p)) * (not design.deterministic)
    hidden, stalled = factor * known.hidden_at(len(terms) - 1), False
    centre = low = high = grain = np.zeros(len(own))
    if pairs:
        steps = [TermSamples(*np.zeros((3, len(own), 2)))]  # its error is in the enclosure
        steps += [
            TermSamples(fine.influences(p), coarse.influences(p), own) for fine, coarse in pairs
        ]
        # Differences that are slight beside the first term's error may grow as they please.
        negligible: Any = np.max([known.negligible, hidden / 2, (upper - lower) / 40], axis=0)
        slight = SideInformation(negligible=negligible)
        state = assess(steps, slight, design)
        low, high = interval(steps, state, slight, design.replicates)
        centre, stalled, grain = state.means.sum(1), state.stalled, _graininess(p, pairs)
    # `value` differs from the sum where the percentiles had to be sorted.
    least, most = np.sort([own + centre, value], axis=0)
    down, up = np.hypot(np.hypot([own - lower, upper - own], [centre - low, high - centre]), grain)
    return np.where(stalled, np.nan, known.clip([least - down - hidden, most + up + hidden]))


def _graininess(p: float, pairs: _Pairs) -> Floats:
    """How erratically the last levels move the samples near a quantile.

    An unfitted mesh rounds an interface to a node, so a quantile may rest on one value for several
    levels, while its neighbours show by how much it is rounded.
    """
    sizes = [np.zeros(len(pairs[0][0].values))]
    for age, (fine, coarse) in enumerate(pairs[::-1][:2]):
        near = np.any([s.beneath(p + _NEAR) & ~s.beneath(p - _NEAR) for s in (fine, coarse)], 0)
        if near.any():
            sizes.append((fine.samples - coarse.samples).std(1, where=near) / 2**age)
    return np.max(sizes, axis=0)


def _deviations(block: Sequence[Quantity], design: Design) -> list[Estimate]:
    """The standard deviations. Variances telescope, as means of squares about each level's mean."""
    if design.deterministic:
        return [Estimate(0.0, (0.0, 0.0))] * len(block)
    if not (usable := [k for k, term in enumerate(block[0][0]) if len(term.fine) > 1]):
        return [Estimate(None, None)] * len(block)
    sides = [np.array([terms[k][:2] for terms, _ in block]) for k in usable]  # rows × 2 × samples
    units: Any = np.max([np.ptp(values[:, 0], axis=1) for values in sides], axis=0)
    units[units == 0] = 1  # in which the squares of squares do not overflow
    scaled = [(v - v.mean(-1, keepdims=True)) / units[:, None, None] for v in sides]
    squares = [
        v**2 + effective_variance(v, design.replicates)[..., None] / v.shape[-1] for v in scaled
    ]
    hidden = [_WIDENING * known.hidden_at(len(usable) - 1) for _, known in block]

    def squared(row: int) -> Quantity:
        known, unit = block[row][1], units[row]
        steps = [TermSamples(values[row, 0], values[row, 1], units) for values in squares]
        slight = max(known.negligible, hidden[row] / 2) / unit
        high, surprise = ((known.high - known.low) / unit) ** 2, (known.surprise / unit) ** 2
        negligible = slight * (2 * math.sqrt(steps[0].fine.mean()) + slight)
        return steps, SideInformation(0.0, high, surprise=surprise, negligible=negligible)

    estimates, is_few = [], squares[0].shape[-1] < _FEWEST_SQUARES
    for row, found in enumerate(combine_each([*map(squared, range(len(block)))], design)):
        value = units[row] * math.sqrt(found.mean or squares[-1][row, 0].mean())
        unmet, ci = block[row][1].unmet_variance, None
        if found.ci and math.isfinite(unmet) and not (is_few or found.stalled or found.tails.heavy):
            low, high = units[row] * np.sqrt(found.ci)
            high = math.hypot(max(high, value), math.sqrt(unmet))
            ci = max(min(low, value) - hidden[row], 0), high + hidden[row]
        estimates.append(Estimate(value, ci))
    return estimates
