"""The failure modes of an event, each as a margin: a number that is above 0 where it occurs."""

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
_MOST_MODES = 16


class _Part(NamedTuple):
    """A part of a formula: `whole` is the largest of the `highs`, and the least of the `lows`."""

    whole: Expression
    highs: list[Expression]
    lows: list[Expression]
    modes: list[Expression]


@cache
def margins(expression: Expression, events: frozenset[str]) -> list[Expression]:
    """The margins of an event. A `max` has several, as the one that leads may yet stay short.

    A product of comparisons has the least of their margins. The variables `events` are 0 or 1.
    """

    def leaf(step: float | str) -> _Part:
        own = Expression.of(step)
        sure = Expression.call(np.where, own, Expression.of(math.inf), Expression.of(-math.inf))
        return _Part(own, [own], [own], [sure] if step in events else [])

    if not (modes := expression.fold(leaf, _combined).modes) or len(expression.steps) == 1:
        raise InputError(
            'subset simulation needs a comparison, such as "head > 31", or a product of them. '
            "From 0 and 1 alone it cannot tell which samples come near."
        )
    return modes


def _combined(function: Callable[..., Any], *parts: _Part) -> _Part:
    call, modes = Expression.call, list[Expression]()
    whole = call(function, *(part.whole for part in parts))
    highs = [high for part in parts for high in part.highs] if function is np.maximum else [whole]
    lows = [low for part in parts for low in part.lows] if function is np.minimum else [whole]
    if function in _ORDERS:
        direction, slack = _ORDERS[function]
        larger, smaller = parts[::direction]
        gaps = (call(np.subtract, *pair) for pair in product(larger.highs, smaller.lows))
        modes = [call(np.add, gap, Expression.of(slack)) for gap in gaps]
    elif function is np.maximum and all(part.modes for part in parts):
        modes = [mode for part in parts for mode in part.modes]
    elif function in (np.multiply, np.minimum):
        modes = [call(np.minimum, *each) for each in product(*(part.modes for part in parts))]
    if len(modes) > _MOST_MODES:
        modes = [reduce(lambda *pair: call(np.maximum, *pair), modes)]
    return _Part(whole, highs, lows, modes)
