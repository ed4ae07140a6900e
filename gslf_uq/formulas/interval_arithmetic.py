"""Interval arithmetic for the operations of the formula language, on arrays of intervals.

An interval encloses the results that are not nan. It is rounded to nearest, as the values are.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    low: Any
    high: Any
    #: Whether the result may also be nan, which a comparison turns into a number.
    undefined: Any = False

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.low, self.high

    def holds(self, value: float) -> Any:
        return (self.low <= value) & (value <= self.high)

    @property
    def is_zero(self) -> Any:
        return np.equal(self.low, 0) & np.equal(self.high, 0)


EVERYTHING = Interval(-math.inf, math.inf)
COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


def pick(index: Any, *entries: Any) -> Any:
    """The operation t[index] on the entries of t. An index out of range takes the nearest."""
    index = np.nan_to_num(index).clip(0, len(entries) - 1)
    values = np.empty(np.broadcast_shapes(index.shape, *map(np.shape, entries)))
    for k in np.unique(index):
        np.copyto(values, entries[int(k)], where=index == k)
    return values


def apply(function: Callable[..., Any], *operands: Interval) -> Interval:
    """The version of a NumPy function that maps intervals to an interval."""
    result = _RULES.get(function, _at_corners)(function, *operands)
    undefined = functools.reduce(np.logical_or, (x.undefined for x in operands))
    if function in COMPARISONS:
        return either(undefined, Interval(0.0, 1.0), result)
    for end in (*result.ends, *(end for x in operands for end in x.ends)):
        undefined = undefined | np.isinf(end)
    return Interval(result.low, result.high, undefined | result.undefined)


def either(condition: Any, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high))


def _hull(*values: Any) -> Interval:
    low, high = functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
    return Interval(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def _at_corners(function: Any, *operands: Interval) -> Interval:
    """Enclose a function that is monotone in each operand."""
    corners = itertools.product(*(x.ends for x in operands))
    return _hull(*(1.0 * function(*corner) for corner in corners))


def _within(low: float, high: float, function: Any, x: Interval) -> Interval:
    inside = _hull(*(function(np.clip(end, low, high)) for end in x.ends))
    return inside._replace(undefined=(x.low < low) | (x.high > high))


def _even(function: Any, x: Interval) -> Interval:
    return _hull(function(x.low), function(x.high), function(np.clip(0.0, *x.ends)))


def _product(function: Any, a: Interval, b: Interval) -> Interval:
    corners = (np.multiply(p, q) for p in a.ends for q in b.ends)
    return _hull(*(np.where(np.isnan(corner), 0.0, corner) for corner in corners))


def _quotient(function: Any, a: Interval, b: Interval) -> Interval:
    inverse = _hull(np.divide(1, b.low), np.divide(1, b.high))
    return either(b.holds(0), EVERYTHING, _product(function, a, inverse))


def _power(function: Any, base: Interval, exponent: Interval) -> Interval:
    fixed = np.equal(exponent.low, exponent.high)
    pole = np.less(exponent.low, 0) & base.holds(0)
    odd = either(pole, EVERYTHING, _at_corners(function, base, exponent))
    size = _at_corners(function, _even(np.abs, base), exponent)
    # nan ** 0 and 1 ** nan are 1, whatever interval the nan came with.
    size = either(exponent.holds(0) | base.holds(1), _hull(*size.ends, 1.0), size)
    positive = (base.low > 0) | ((base.low == 0) & (exponent.low > 0))
    other = either(fixed | positive, size, Interval(-size.high, size.high))
    whole = fixed & (np.mod(exponent.low, 1) == 0)
    result = either(fixed & (np.mod(exponent.low, 2) == 1), odd, other)
    return result._replace(undefined=np.less(base.low, 0) & ~whole)


def _reaches(x: Interval, phase: float, period: float) -> Any:
    passes = np.floor((x.high - phase) / period + 1e-9) >= (x.low - phase) / period - 1e-9
    return passes | ~(np.maximum(-x.low, x.high) < 1e9)


def _sinusoid(crest: float, function: Any, x: Interval) -> Interval:
    ends = _at_corners(function, x)
    return Interval(
        np.where(_reaches(x, crest + math.pi, math.tau), -1.0, ends.low),
        np.where(_reaches(x, crest, math.tau), 1.0, ends.high),
    )


def _tangent(function: Any, x: Interval) -> Interval:
    return either(_reaches(x, math.pi / 2, math.pi), EVERYTHING, _at_corners(function, x))


def _angle(function: Any, y: Interval, x: Interval) -> Interval:
    crosses_cut = y.holds(0) & (x.low <= 0)
    return either(crosses_cut, Interval(-math.pi, math.pi), _at_corners(function, y, x))


def _equality(function: Any, a: Interval, b: Interval) -> Interval:
    overlap = (a.low <= b.high) & (b.low <= a.high)
    outcomes = _at_corners(function, a, b)
    return either(overlap, _hull(*outcomes.ends, 1.0 * function(0, 0)), outcomes)


def _choice(function: Any, condition: Interval, a: Interval, b: Interval) -> Interval:
    is_open = condition.holds(0) & (~condition.is_zero | condition.undefined)
    return either(is_open, _hull(*a.ends, *b.ends), either(condition.is_zero, b, a))


def _entry(function: Any, index: Interval, *entries: Interval) -> Interval:
    reached = Interval(*np.clip(np.broadcast_arrays(*index.ends), 0, len(entries) - 1))
    low, high = np.inf, -np.inf
    for k, entry in enumerate(entries):
        hull = Interval(np.minimum(low, entry.low), np.maximum(high, entry.high))
        low, high, _ = either(reached.holds(k), hull, Interval(low, high))
    return Interval(low, high)


_RULES: dict[Any, Callable[..., Interval]] = {
    np.abs: _even,
    np.cosh: _even,
    np.log: functools.partial(_within, 0, math.inf),
    np.sqrt: functools.partial(_within, 0, math.inf),
    np.arcsin: functools.partial(_within, -1, 1),
    np.arccos: functools.partial(_within, -1, 1),
    np.sin: functools.partial(_sinusoid, math.pi / 2),
    np.cos: functools.partial(_sinusoid, 0.0),
    np.tan: _tangent,
    np.arctan2: _angle,
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.equal: _equality,
    np.not_equal: _equality,
    np.where: _choice,
    pick: _entry,
}
