"""The ways to an event, each as a margin: a number that is above 0 where that way is open."""

import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.formulas.expression import Expression

_ORDERS: dict[Any, tuple[int, float]] = {
    np.greater: (1, 0.0),
    np.greater_equal: (1, 1e-300),
    np.less: (-1, 0.0),
    np.less_equal: (-1, 1e-300),
}
_MOST_WAYS = 16


class _Part(NamedTuple):
    """`whole` is the largest of the `highs`, and the least of the `lows`."""

    whole: Expression
    highs: list[Expression]
    lows: list[Expression]
    ways: list[Expression]


@cache
def margins(expression: Expression, events: frozenset[str]) -> list[Expression]:
    """A `max` has several, since the margin that leads at first may be the one that stays short.

    A product of comparisons has the least of their margins. The variables `events` are 0 or 1.
    """

    def leaf(step: float | str) -> _Part:
        own = Expression.of(step)
        sure = Expression.call(np.where, own, Expression.of(math.inf), Expression.of(-math.inf))
        return _Part(own, [own], [own], [sure] if step in events else [])

    if not (ways := expression.fold(leaf, _combined).ways) or len(expression.steps) == 1:
        raise InputError(
            'subset simulation needs a comparison, such as "head > 31", or a product of them. '
            "From 0 and 1 alone it cannot tell which samples come near."
        )
    return ways


def _combined(function: Callable[..., Any], *parts: _Part) -> _Part:
    call, ways = Expression.call, list[Expression]()
    whole = call(function, *(part.whole for part in parts))
    highs = [high for part in parts for high in part.highs] if function is np.maximum else [whole]
    lows = [low for part in parts for low in part.lows] if function is np.minimum else [whole]
    if function in _ORDERS:
        direction, slack = _ORDERS[function]
        larger, smaller = parts[::direction]
        gaps = (call(np.subtract, *pair) for pair in product(larger.highs, smaller.lows))
        ways = [call(np.add, gap, Expression.of(slack)) for gap in gaps]
    elif function is np.maximum and all(part.ways for part in parts):
        ways = [way for part in parts for way in part.ways]
    elif function in (np.multiply, np.minimum):
        ways = [call(np.minimum, *each) for each in product(*(part.ways for part in parts))]
    if len(ways) > _MOST_WAYS:
        ways = [reduce(lambda *pair: call(np.maximum, *pair), ways)]
    return _Part(whole, highs, lows, ways)
