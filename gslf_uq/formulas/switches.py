"""Where formulas jump: on the level sets of which functions, and at which levels.

Each jump is written as a switch, a staircase function of a continuous level-set function. That is
the innermost part that will do: `abs(x - 0.5) < 0.001` has the function x and two levels.
Interpolating `abs(x - 0.5)` instead would hide the thin band between them.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.formulas import interval_arithmetic
from gslf_uq.formulas.expression import JUMPS, KINKS, Expression, leaf_interval
from gslf_uq.formulas.interval_arithmetic import Interval

_PLACE = "·"
_PARTS, _ROUNDS, _MOST_BRACKETS = 64, 9, 2**14


def dyadic_window(low: float, high: float) -> tuple[float, float]:
    """An interval round [low, high], of which a few serve all samples."""
    least = 1e-9 * max(abs(low), abs(high), 1e-200)
    radius = 2.0 ** math.ceil(math.log2(max(high - low, least)))
    centre = round((low + high) / 2 / radius) * radius
    return centre - radius, centre + radius


@dataclass(frozen=True)
class Switch:
    """A function of the variable `level_function` that is constant but for its jumps."""

    level_function: str
    staircase: Expression


@lru_cache(1024)
def _jumps_of(switch: Switch, low: float, high: float) -> Floats:
    """Keep dividing the brackets on which interval arithmetic cannot rule out a jump."""
    name, starts, ends = switch.level_function, np.array([low]), np.array([high])
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        edges = np.linspace(starts, ends, _PARTS + 1, axis=1)
        starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        bounds = switch.staircase.bounds({name: Interval(starts, ends)})
        keep = (bounds.low < bounds.high) & (starts < ends)
        if not rounds_left or np.count_nonzero(keep) > _MOST_BRACKETS:
            keep = np.abs(switch.staircase({name: ends}) - switch.staircase({name: starts})) > 0
        starts, ends = starts[keep][:_MOST_BRACKETS], ends[keep][:_MOST_BRACKETS]
    return np.unique(ends)


class Switchboard:
    """The switches and level-set functions of some formulas, under names that no formula can use.

    Args:
        discrete: Variables that are constant between interfaces of their own.
        erratic: Variables that jump everywhere. What is compared with them has no switch.
    """

    def __init__(self, discrete: Collection[str], erratic: Collection[str]) -> None:
        self._discrete, self._erratic = set(discrete), set(erratic)
        self.switches: dict[str, Switch] = {}
        #: Each may hold discrete variables and earlier switches, and then jumps where they do.
        self.level_functions: dict[str, Expression] = {}

    def wire(self, expression: Expression) -> Expression:
        """The same function, with the names of switches in the place of its jumps."""
        return expression.fold(Expression.of, self._wired)

    def without_kinks(self, expression: Expression) -> Expression:
        """A function whose level sets are wanted, with a switch between the sides of each kink."""
        return expression.fold(Expression.of, self._without_kink)

    def levels(self, level_function: str, low: float, high: float) -> Floats:
        """The values of a level-set function in (low, high) at which any switch jumps."""
        own = [s for s in self.switches.values() if s.level_function == level_function]
        found = np.unique(np.concatenate([_jumps_of(s, *dyadic_window(low, high)) for s in own]))
        return found[(found > low) & (found < high)]

    def _wired(self, function: Callable[..., Any], *operands: Expression) -> Expression:
        if function is np.where:
            operands = (self._wired(np.not_equal, operands[0], Expression.of(0.0)), *operands[1:])
        whole = Expression.call(function, *operands)
        if function not in JUMPS or whole.names & self._erratic:
            return whole
        if not (continuous := self._continuous(whole)):
            return whole
        for inner in whole.parts_around(min(continuous)):
            if (staircase := whole.replaced(inner, _PLACE)).names == {_PLACE}:
                break
        if inner == whole:
            inner = Expression.call(np.subtract, *operands)
            staircase = Expression.call(function, Expression.of(_PLACE), Expression.of(0.0))
        name = _name_of(self.without_kinks(inner), self.level_functions, "level_function")
        switch = Switch(name, staircase.substituted({_PLACE: Expression.of(name)}))
        return Expression.of(_name_of(switch, self.switches, "switch"))

    def _without_kink(self, function: Callable[..., Any], *operands: Expression) -> Expression:
        whole, call = Expression.call(function, *operands), Expression.call
        if function not in KINKS or not self._continuous(whole):
            return whole
        if function is np.abs:
            operands = operands[0], call(np.negative, operands[0])
            first = self._wired(np.greater, operands[0], Expression.of(0.0))
        else:
            first = self._wired(np.less if function is np.minimum else np.greater, *operands)
        return call(np.where, first, *operands)

    def _continuous(self, expression: Expression) -> frozenset[str]:
        return expression.names - self._discrete - self.switches.keys()


def influences(expression: Expression, ranges: Mapping[str, Interval]) -> dict[str, Any]:
    """Find, for each name, in which of the `ranges` it may change the value."""
    type Part = tuple[Interval, dict[str, Any]]

    def leaf(step: float | str) -> Part:
        return leaf_interval(step, ranges), {step: np.True_} if isinstance(step, str) else {}

    def call(function: Callable[..., Any], *parts: Part) -> Part:
        values = [value for value, _ in parts]
        heard = [np.True_] * len(parts)
        if function is np.where:
            heard[1:] = ~values[0].is_zero, values[0].holds(0)
        elif function is np.multiply:
            heard = [~values[1].is_zero, ~values[0].is_zero]
        merged: dict[str, Any] = {}
        for (_, names), where in zip(parts, heard, strict=True):
            for name, live in names.items():
                merged[name] = merged.get(name, np.False_) | (live & where)
        return interval_arithmetic.apply(function, *values), merged

    return expression.fold(leaf, call)[1]


def _name_of[T](item: T, known: dict[str, T], kind: str) -> str:
    name = next((name for name, other in known.items() if other == item), f"{kind} {len(known)}")
    known.setdefault(name, item)
    return name
