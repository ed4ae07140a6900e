"""A parsed formula: a postfix program that runs on arrays or intervals, and can be taken apart."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.formulas import interval_arithmetic
from gslf_uq.formulas.interval_arithmetic import COMPARISONS, Interval, pick

#: The operations whose value jumps, and those whose slope does.
JUMPS = (*COMPARISONS, np.floor)
KINKS = (np.abs, np.minimum, np.maximum)


class Call(NamedTuple):
    """A step that replaces the last `arguments` values on the stack by a function of them."""

    function: Callable[..., Any]
    arguments: int


type Step = float | str | Call


@dataclass(frozen=True)
class Expression:
    """A formula in postfix order. It is no tree, so that a long sum meets no recursion limit."""

    steps: tuple[Step, ...]

    @classmethod
    def of(cls, value: float | str) -> "Expression":
        return cls((value,))

    @classmethod
    def call(cls, function: Callable[..., Any], *operands: "Expression") -> "Expression":
        steps = [step for operand in operands for step in operand.steps]
        return cls((*steps, Call(function, len(operands))))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(step for step in self.steps if isinstance(step, str))

    def uses(self, functions: tuple[Callable[..., Any], ...]) -> bool:
        return any(isinstance(step, Call) and step.function in functions for step in self.steps)

    def fold[T](self, leaf: Callable[[float | str], T], call: Callable[..., T]) -> T:
        """Work upwards from the numbers and names, by `call(function, *operands)`."""
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Call):
                    stack[-step.arguments :] = [call(step.function, *stack[-step.arguments :])]
                else:
                    stack.append(leaf(step))
        return stack[0]

    def __call__(self, values: Mapping[str, ArrayLike]) -> Floats:
        """Evaluate it, as a new array of the shape that the used variables broadcast to."""

        def leaf(step: float | str) -> Any:
            return np.asarray(values[step], dtype=float) if isinstance(step, str) else step

        result = self._indexed(leaf) if self._has_indices else self.fold(leaf, evaluate)
        return np.array(result, dtype=float, copy=True if len(self.steps) == 1 else None)

    @cached_property
    def _has_indices(self) -> bool:
        return self.uses((pick,))

    def _indexed(self, leaf: Callable[[float | str], Any]) -> Any:
        """Evaluate, and refuse an index out of range, unless it is in a branch not taken."""
        faults = [""]

        def call(function: Callable[..., Any], *parts: tuple[Any, Any]) -> tuple[Any, Any]:
            values, marks = zip(*parts, strict=True)  # a mark is a place in `faults`
            if function is pick:
                index, last = np.asarray(values[0]), len(values) - 2
                is_stray = ~((index >= 0) & (index <= last))
                marks = marks[0], len(faults) * is_stray
                arrays = {n.partition("[")[0] for n in self.names if n.endswith(f"[{last}]")}
                faults.extend(
                    f"an index of {' or '.join(sorted(arrays))} is {stray:g}, but must lie in 0 to "
                    f"{last}. Change the index, or the size."
                    for stray in index[is_stray][:1]
                )
            elif function is np.where:
                marks = marks[0], np.where(values[0], *marks[1:])
            elif function is np.multiply:
                marks = marks[0] * (values[1] != 0), marks[1] * (values[0] != 0)
            return evaluate(function, *values), reduce(np.maximum, marks)

        result, marks = self.fold(lambda step: (leaf(step), 0), call)
        if fault := faults[np.max(marks, initial=0)]:
            raise InputError(fault)
        return result

    def bounds(self, ranges: Mapping[str, Interval]) -> Interval:
        return self.fold(lambda step: leaf_interval(step, ranges), interval_arithmetic.apply)

    def substituted(self, parts: Mapping[str, "Expression"]) -> "Expression":
        """Put expressions in the place of some names."""
        pieces = (parts[s].steps if s in parts else (s,) for s in self.steps)  # type: ignore[index]
        return Expression(tuple(step for piece in pieces for step in piece))

    def replaced(self, part: "Expression", name: str) -> "Expression":
        """Put a name in the place of each occurrence of a part."""
        steps, size = list[Step](), len(part.steps)
        for step in self.steps:
            steps.append(step)
            if step == part.steps[-1] and tuple(steps[-size:]) == part.steps:
                steps[-size:] = [name]
        return Expression(tuple(steps))

    def parts_around(self, name: str) -> Iterator["Expression"]:
        """The parts that hold the first occurrence of a name, from the name itself to the whole."""
        place, starts = self.steps.index(name), list[int]()
        for end, step in enumerate(self.steps):
            if isinstance(step, Call):
                del starts[len(starts) - step.arguments + 1 :]
            else:
                starts.append(end)
            if starts[-1] <= place <= end:
                yield Expression(self.steps[starts[-1] : end + 1])


def evaluate(function: Callable[..., Any], *operands: Any) -> Any:
    value = function(*operands)
    return value.astype(float) if function in COMPARISONS else value


def leaf_interval(step: float | str, ranges: Mapping[str, Interval]) -> Interval:
    low, high, undefined = ranges[step] if isinstance(step, str) else Interval(step, step)
    return Interval(np.asarray(low, dtype=float), np.asarray(high, dtype=float), undefined)
