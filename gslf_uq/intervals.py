"""Interval arithmetic for the operations of the formula language.

An interval encloses the results that are not nan. It is rounded to nearest, as the values are.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


_EVERYTHING = Interval(-math.inf, math.inf)


def extension(function: Callable[..., Any]) -> Callable[..., Interval]:
    """The version of a NumPy function that maps intervals to an interval."""
    return functools.partial(_RULES.get(function, _at_corners), function)


def truth(*operands: Interval) -> Interval:
    """The values of a comparison."""
    return Interval(0.0, 1.0)


def _hull(values: Any) -> Interval:
    return (
        _EVERYTHING if np.isnan(values).any() else Interval(*map(float, np.sort(values)[[0, -1]]))
    )


def _at_corners(function: Any, *operands: Interval) -> Interval:
    """For a function that is monotone in each operand."""
    return _hull(function(*np.meshgrid(*operands)).ravel())


def _within(low: float, high: float, function: Any, x: Interval) -> Interval:
    return _hull(function(np.clip(x, low, high)))


def _even(function: Any, x: Interval) -> Interval:
    return _hull(function([*x, 0.0] if x.holds(0) else x))


def _product(function: Any, a: Interval, b: Interval) -> Interval:
    corners = np.outer(a, b).ravel()
    return _hull(np.where(np.isnan(corners), 0.0, corners))


def _quotient(function: Any, a: Interval, b: Interval) -> Interval:
    return _EVERYTHING if b.holds(0) else _product(function, a, _hull(1 / np.array(b)))


def _power(function: Any, base: Interval, exponent: Interval) -> Interval:
    fixed = exponent.low == exponent.high
    odd = fixed and exponent.low % 2 == 1
    if odd:
        pole = exponent.low < 0 and base.holds(0)
        return _EVERYTHING if pole else _at_corners(function, base, exponent)
    # nan ** 0 and 1 ** nan are 1, whatever interval the nan came with.
    ones = [1.0] * (exponent.holds(0) or base.holds(1))
    size = _hull([*_at_corners(function, _even(np.abs, base), exponent), *ones])
    never_negative = fixed or base.low > 0 or (base.low == 0 and exponent.low > 0)
    return size if never_negative else Interval(-size.high, size.high)


def _reaches(x: Interval, phase: float, period: float) -> bool:
    if not max(-x.low, x.high) < 1e6:
        return True
    return math.floor((x.high - phase) / period + 1e-9) >= (x.low - phase) / period - 1e-9


def _wave(crest: float, function: Any, x: Interval) -> Interval:
    ends = _hull(function(x))
    return Interval(
        -1.0 if _reaches(x, crest + math.pi, math.tau) else ends.low,
        1.0 if _reaches(x, crest, math.tau) else ends.high,
    )


def _tangent(function: Any, x: Interval) -> Interval:
    return _EVERYTHING if _reaches(x, math.pi / 2, math.pi) else _hull(function(x))


_RULES: dict[Any, Callable[..., Interval]] = {
    np.abs: _even,
    np.cosh: _even,
    np.log: functools.partial(_within, 0, math.inf),
    np.sqrt: functools.partial(_within, 0, math.inf),
    np.arcsin: functools.partial(_within, -1, 1),
    np.arccos: functools.partial(_within, -1, 1),
    np.sin: functools.partial(_wave, math.pi / 2),
    np.cos: functools.partial(_wave, 0.0),
    np.tan: _tangent,
    np.arctan2: lambda function, y, x: Interval(-math.pi, math.pi),
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.where: lambda function, condition, a, b: _hull([*a, *b]),
}
