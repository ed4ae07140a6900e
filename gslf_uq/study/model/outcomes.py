"""The bounds and the rare branches of a quantity's formula, whatever the samples have shown."""

import itertools
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.formulas.expression import JUMPS, KINKS, Expression, evaluate
from gslf_uq.formulas.interval_arithmetic import COMPARISONS, EVERYTHING, Interval
from gslf_uq.montecarlo.estimators.side_information import SideInformation

_MOST_VALUES = 16
_OFTEN = 5  # samples in a branch, from which on they show its size themselves
_MOST_SAMPLES = 20_000
_LEAST_SHIFT = 0.25  # of the standard deviation: enough to take some samples across a limit


@cache
def extent(expression: Expression, events: frozenset[str] = frozenset()) -> SideInformation:
    """The bounds of a formula, and whether it is an event: one with two values, as x > 0 is.

    The variables `events` are 0 or 1.
    """

    def leaf(step: float | str) -> set[float] | None:
        if isinstance(step, str):
            return {0.0, 1.0} if step in events else None
        return {step}

    def call(function: Callable[..., Any], *operands: set[float] | None) -> set[float] | None:
        if function in COMPARISONS:
            return {0.0, 1.0}
        if function is np.where:
            operands = {0.0, 1.0}, *operands[1:]
        if any(values is None for values in operands):
            return None
        values = {float(function(*each)) for each in itertools.product(*operands)}  # type: ignore[arg-type]
        return values if len(values) <= _MOST_VALUES else None

    values = expression.fold(leaf, call)
    if values is not None and len(values) == 2 and np.isfinite(list(values)).all():
        low, high = sorted(values)
        return SideInformation(low, high, is_event=True, surprise=high - low)
    ranges = dict.fromkeys(expression.names, EVERYTHING) | dict.fromkeys(events, Interval(0.0, 1.0))
    low, high, _ = expression.bounds(ranges)
    return SideInformation(float(low), float(high))


def surprise(expression: Expression, values: Mapping[str, Floats]) -> float:
    """How far the value would move in a branch that few or none of the samples have taken."""
    if not expression.uses((*JUMPS, *KINKS)):
        return 0.0
    reaches: list[Any] = []

    def watched(function: Callable[..., Any], *operands: Any) -> Any:
        value = evaluate(function, *operands)
        reaches.append(_reach(function, operands, value) if np.ndim(value) else None)
        return value

    def leaf(step: float | str) -> Any:
        return values[step] if isinstance(step, str) else step

    def flipped(place: int) -> Floats:
        calls = itertools.count()
        return expression.fold(
            leaf, lambda f, *x: (_other_branch if next(calls) == place else evaluate)(f, *x)
        )

    actual, largest = expression.fold(leaf, watched), 0.0
    for place, reach in enumerate(reaches):
        if reach is not None:
            with np.errstate(all="ignore"):
                moves = np.abs(flipped(place) - actual) * reach
            largest = float(moves.max(initial=largest, where=np.isfinite(moves)))
    return largest


def _reach(function: Callable[..., Any], operands: tuple[Any, ...], value: Floats) -> Any:
    """The share of a flip that a sample may make, if this call has a rare branch."""
    if function in JUMPS:
        others = len(value) - np.unique(value, return_counts=True)[1].max()
        return 1.0 if others < _OFTEN else None
    if function not in KINKS:
        return None
    gap = operands[0] if function is np.abs else operands[0] - operands[1]
    if min(np.count_nonzero(gap > 0), np.count_nonzero(gap <= 0)) >= _OFTEN:
        return None
    # A sample that passes a kink does so by no more than the samples vary.
    return np.ptp(gap) / np.abs(gap)


def _other_branch(function: Callable[..., Any], *operands: Any) -> Any:
    value = evaluate(function, *operands)
    if function in COMPARISONS:
        return 1 - value
    if function is np.floor:
        return value + 1
    return -value if function is np.abs else operands[0] + operands[1] - value


def response(
    expression: Expression, values: Mapping[str, Floats], name: str, error: float
) -> float:
    """How far the mean moves if the variable `name` is off by `error`, and by more in its tails."""
    values = {other: values[other][:_MOST_SAMPLES] for other in expression.names}
    spread = float(values[name].std())
    size = max(error, _LEAST_SHIFT * spread)
    scores = (values[name] - values[name].mean()) / (spread or 1)
    shift, actual = size * np.sqrt((1 + scores**2) / 2 if spread else 1), expression(values)
    moves = np.array(
        [expression(values | {name: values[name] + s}) - actual for s in (shift, -shift)]
    )
    if not (finite := np.isfinite(moves).all(axis=0)).any():
        return 0.0
    return float(np.abs(moves[:, finite].mean(axis=1)).max()) * error / size
