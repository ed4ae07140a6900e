"""What the tails of a sample leave open about its mean.

A sample that has missed the rare large values has too small a mean and too small a variance, so
its moments give no warning. The spacings of its largest values do. They tell the shape ξ of a
generalised Pareto tail, P(X > x) ~ x^(−1/ξ): 0 or less for a light one, 1 or more for an infinite
mean.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import special

from gslf_uq.arrays import Floats

_SHAPE_STEP = 0.025
_SHAPES = np.arange(-1.5, 3, _SHAPE_STEP) + _SHAPE_STEP / 2
_ROUNDING = 1e-9  # of the largest value: what an iterative solver leaves in a constant
_PER_ROOT, _LONGEST_TAIL = 12, 2000  # the tail of n values is the largest 12√n, up to 2,000
_GAPS = 0.01  # the share of spacings that may be gaps between modes
_RISK = 0.01  # of an infinite mean, above which no interval is given
_HEAVIEST = 0.9  # the largest shape that an allowance is made for
_MOST_ALLOWANCE = 0.4  # of the distance from the median to the farthest value
_ANCHOR = 5  # the rank of the value that is extrapolated from, since the largest is too erratic
_CROWD = 25  # so many values of about the largest size do not occur in a heavy tail
_FEWEST_TO_DESPAIR = 1000


@dataclass(frozen=True)
class Tails:
    """How far to widen the mean's interval on each side, for values that have not been seen yet.

    If `heavy`, no interval can be trusted. `enough` is then a number of samples that should do, or
    None if the mean looks infinite.
    """

    below: float
    above: float
    heavy: bool
    enough: int | None


class _Shape(NamedTuple):
    low: float  # its quantiles 0.1 and 0.9
    high: float
    risk: float  # that it is above 1


class _Side(NamedTuple):
    allowance: float = 0.0
    needed: float = 0.0  # samples; 0 if there are enough


def judge_tails(values: npt.ArrayLike) -> Tails:
    """Judge both tails of independent samples.

    Twenty or so values of a continuous law seldom rule out an infinite mean, so they are `heavy`.
    A rare value that has occurred once or never has no spacings, and is left to the caller.
    """
    samples = np.asarray(values, np.float64)
    count = len(samples)
    if not count or not np.isfinite(samples).all():
        raise ValueError("statistics need at least one sample, and all must be finite")
    length = min(count - 1 - count // 100, int(_PER_ROOT * math.sqrt(count)), _LONGEST_TAIL)
    lower, upper = (_judge_side(end, count) for end in _ends(samples, length + 1))
    below = above = 0.0
    if lower.allowance or upper.allowance:
        # A handful of values allow any shape, and so any allowance.
        low, middle, high = float(samples.min()), float(np.median(samples)), float(samples.max())
        below = min(lower.allowance, _MOST_ALLOWANCE * (middle - low))
        above = min(upper.allowance, _MOST_ALLOWANCE * (high - middle))
    needed = max(lower.needed, upper.needed)
    enough = math.ceil(needed) if 0 < needed < math.inf else None
    return Tails(below, above, needed > 0, enough)


def _ends(samples: Floats, length: int) -> tuple[Floats, Floats]:
    """The smallest values, negated, and the largest. Both descend."""
    # The ends of a subset bound those of the whole, which saves sorting the middle.
    subset = np.sort(samples[:: math.isqrt(len(samples) // length)])
    smallest = np.sort(samples[samples <= subset[length - 1]])[:length]
    return -smallest, np.sort(samples[samples >= subset[-length]])[::-1][:length]


def _judge_side(largest: Floats, count: int) -> _Side:
    """Judge one tail from its `largest` values, which descend to its threshold."""
    excesses = _excesses(largest)
    if not len(excesses):
        return _Side()
    fit = _fit_shape(excesses)
    if fit.risk > _RISK:
        # A mode at the threshold makes a tail look heavy, which its outer half may disprove.
        outer = _excesses(largest[: len(excesses) // 2 + 1])
        if len(outer) and (outer_fit := _fit_shape(outer)).risk < _RISK / 5:
            excesses, fit = outer, outer_fit
    allowance = _unseen_sum(excesses, min(fit.high, _HEAVIEST)) / count
    if fit.risk <= _RISK:
        return _Side(allowance)
    is_final = len(excesses) == _LONGEST_TAIL and fit.low > _HEAVIEST
    if count >= _FEWEST_TO_DESPAIR and (fit.risk > 1 - _RISK / 10 or is_final):
        return _Side(allowance, math.inf)
    # A shape is known to (1 + ξ)/√m from m excesses. A lognormal's falls further out, to below 0.8.
    shape = min(max(fit.low + 0.1, 0.55), 0.8)
    length = (4.5 * (1 + shape) / (1 - shape)) ** 2
    # Where most values are tied, as for a rare loss, only the others make up the tail.
    needed = max((length / _PER_ROOT) ** 2, count * min(length, 200) / len(excesses), 4 * count)
    return _Side(allowance, needed)


def _excesses(largest: Floats) -> Floats:
    """The excesses over the last value; none if they are plainly not those of a heavy tail."""
    excesses = largest - largest[-1]
    rounding = _ROUNDING * np.abs(largest).max()
    excesses = excesses[excesses > rounding]
    if _is_few_valued(excesses, rounding):
        return excesses[:0]
    squares = (excesses / excesses[0]) ** 2
    return excesses[:0] if squares.sum() ** 2 > _CROWD * np.sum(squares**2) else excesses


def _is_few_valued(excesses: Floats, rounding: float) -> bool:
    """Whether there is one value, which has no spacings, or two that repeat, as atoms do."""
    distinct = 1 + np.count_nonzero(-np.diff(excesses) > rounding)
    return bool(distinct == 1 or distinct == 2 < len(excesses))


def _fit_shape(excesses: Floats) -> _Shape:
    """The posterior of the shape, from a flat prior.

    For m excesses y₁ ≥ y₂ ≥ …, the spacings i·log(yᵢ/yᵢ₊₁) are nearly independent and exponential,
    with means ξ/(1 − (i/(m + 1))^ξ).
    """
    ranks = np.arange(1, len(excesses))
    spacings = ranks * np.log(excesses[:-1] / excesses[1:])
    rates = _spacing_rates(len(excesses))
    scaled = spacings * rates
    densities = rates * ((1 - _GAPS) * np.exp(-np.minimum(scaled, 50)) + _GAPS / (1 + scaled) ** 2)
    weights = special.softmax(np.log(densities).sum(axis=1))
    low, high = np.interp([0.1, 0.9], np.cumsum(weights), _SHAPES + _SHAPE_STEP / 2).tolist()
    return _Shape(low, high, float(weights[_SHAPES > 1].sum()))


@lru_cache(maxsize=8)
def _spacing_rates(count: int) -> Floats:
    """The exponential laws' rates, as shapes × ranks. Most quantities have the same count."""
    shapes = _SHAPES[:, None]
    return -np.expm1(shapes * np.log(np.arange(1, count) / (count + 1))) / shapes


def _unseen_sum(excesses: Floats, shape: float) -> float:
    """A multiple of what a tail of this shape adds to the sum beyond its expected largest value.

    The multiple, 4ξ, was found by simulation. It leaves light tails alone.
    """
    if shape <= 0:
        return 0.0
    length, rank = len(excesses) + 1, min(_ANCHOR, len(excesses) // 2)
    reach = excesses[rank - 1] * (length**shape - 1) / ((length / rank) ** shape - 1)
    return float(4 * reach * shape**2 / (1 - shape))
