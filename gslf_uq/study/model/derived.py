"""Quantities that are formulas of others. They are not stored, so they can be added later."""

import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.formulas.expression import JUMPS, KINKS, Call, Expression
from gslf_uq.formulas.formula import Formula
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.model import outcomes
from gslf_uq.study.model.ends import NEVER, End
from gslf_uq.study.model.margins import margins

_MOST_STEPS = 1_000_000


def is_written_out(target: str) -> bool:
    """Whether a target is itself a comparison, and so no quantity's name."""
    return "<" in target or ">" in target


class Derived:
    """All quantities of a study. `formulas` has each one's formula, or None if it is measured.

    The uncertain `numbers` that formulas use count as measured, but are not among the `names`.

    In formulas, the travel time of a particle that never leaves is infinite. So that statistics can
    be made of all values, 0 stands in for those that this leaves infinite; see `endless`.
    """

    def __init__(
        self,
        formulas: Mapping[str, str | None],
        numbers: Collection[str] = (),
        ends: Sequence[End] = (),
    ) -> None:
        self.formulas, self.ends = formulas, ends
        self._events = frozenset(end.quantity for end in ends)
        self._nevers = {end.travel_time: end.quantity for end in ends if end.kind == NEVER}
        self.names = sorted(formulas, key=lambda name: name in self._events)
        self.measured = [name for name, text in formulas.items() if text is None]
        if formulas and not self.measured:
            raise InputError("quantities: give at least one flux, point, average or travel time.")
        parsed, words = {}, dict.fromkeys([*filter(str.isidentifier, self.names), *numbers])
        for name, text in formulas.items():
            if text is not None:
                is_target = name == text and is_written_out(text)
                with blaming("estimate.target" if is_target else f"quantities.{name}.formula"):
                    parsed[name] = Formula(text, words)
        used = {name for formula in parsed.values() for name in formula.names}
        self.numbers = [name for name in numbers if name in used and name not in formulas]
        self.measured += self.numbers
        try:
            needs = {name: sorted(formula.names) for name, formula in parsed.items()}
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"quantities: the formulas go round in a circle: {circle}.") from None
        self._formulas = {name: parsed[name] for name in order if name in parsed}
        # Each quantity in terms of the measured ones.
        self._whole = {name: Expression.of(name) for name in self.measured}
        for name, formula in self._formulas.items():
            self._whole[name] = formula.expression.substituted(self._whole)
            if len(self._whole[name].steps) > _MOST_STEPS:
                raise InputError(f"quantities.{name}.formula: it rests on too many other formulas.")
        self._users: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            for other in self.inputs(name):
                self._users.setdefault(other, []).append(place)

    def __call__(self, measured: Mapping[str, Floats], indices: range) -> dict[str, Floats]:
        """All quantities of the samples `indices`, in the study's order, and the numbers."""
        values, endless = self._with_infinities(measured, measured), self.endless(measured)
        for name, formula in self._formulas.items():
            values[name] = np.broadcast_to(formula(values), len(indices))
            if not (finite := np.isfinite(values[name]) | endless.get(name, False)).all():
                first = int(np.argmin(finite))
                raise InputError(
                    f"quantities.{name}.formula: it is {values[name][first]} for sample "
                    f"{indices[first]}. Change the formula; the stored samples are kept."
                )
        values |= {name: np.where(where, 0.0, values[name]) for name, where in endless.items()}
        return {name: values[name] for name in (*self.names, *self.numbers)}

    def endless(self, measured: Mapping[str, Floats]) -> dict[str, Mask]:
        """What a particle that never leaves makes infinite, and in which samples."""
        found: dict[str, Mask] = {}
        for time, never in self._nevers.items():
            if (stays := measured[never] == 1).any():
                for name in self.resting_on([time]):
                    if (where := stays & ~np.isfinite(self.evaluate(name, measured))).any():
                        found[name] = found.get(name, False) | where
        return found

    def _with_infinities(
        self, measured: Mapping[str, Floats], names: Iterable[str]
    ) -> dict[str, Floats]:
        values = {name: measured[name] for name in names}
        for time in filter(self._nevers.__contains__, values):
            values[time] = np.where(measured[self._nevers[time]] > 0.5, np.inf, values[time])
        return values

    def inputs(self, name: str) -> frozenset[str]:
        """The measured quantities that this one rests on."""
        return self._whole[name].names

    def needs(self, name: str) -> set[str]:
        """The measured quantities that `evaluate` reads: with a travel time, also its end."""
        inputs = self.inputs(name)
        return {*inputs, *(self._nevers[time] for time in inputs if time in self._nevers)}

    def evaluate(self, name: str, measured: Mapping[str, Floats]) -> Floats:
        """Compute one quantity, finite or not."""
        return self._whole[name](self._with_infinities(measured, self.inputs(name)))

    def failure_modes(self, name: str) -> int:
        """How many `margins` a comparison has."""
        return len(margins(self._whole[name], self._events))

    def margins(self, name: str, measured: Mapping[str, Floats]) -> Floats:
        """A comparison's margins, as failure modes × samples. It holds where any is above 0."""
        values = self._with_infinities(measured, self.inputs(name))
        modes, shape = margins(self._whole[name], self._events), measured[self.measured[0]].shape
        rows = [np.broadcast_to(mode(values), shape) for mode in modes]
        # As a comparison is false where a side has no value, or both are infinite.
        return np.nan_to_num(rows, nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def definition(self, name: str) -> list[float | str]:
        """A quantity in terms of the measured ones, as plain data."""
        steps = self._whole[name].steps if name in self._whole else (name,)
        return [step.function.__name__ if isinstance(step, Call) else step for step in steps]

    def resting_on(self, measured: Collection[str]) -> list[str]:
        """These measured quantities, and those derived from them."""
        places = {place for name in measured for place in self._users.get(name, ())}
        return [self.names[place] for place in sorted(places)]

    def largest(self, name: str, shares: Mapping[str, float]) -> float:
        """The largest share among the measured quantities that this one rests on."""
        inputs = self._whole[name].names if name in self._whole else ()
        return max((shares.get(other, 0.0) for other in inputs), default=0.0)

    def is_bounded(self, name: str) -> bool:
        return outcomes.extent(self._whole[name], self._events).is_bounded

    def has_branches(self, name: str) -> bool:
        return self._whole[name].uses((*JUMPS, *KINKS))

    def side_information(self, name: str, values: Mapping[str, Floats]) -> SideInformation:
        """What a quantity's formula allows, beyond what these samples have shown."""
        known = outcomes.extent(self._whole[name], self._events)
        if known.is_event:
            return known
        return replace(known, surprise=outcomes.surprise(self._whole[name], values))

    def propagated(
        self, name: str, errors: Mapping[str, float], values: Mapping[str, Floats]
    ) -> float:
        """The error of a quantity's mean that follows from those of the measured ones."""
        if name not in self._formulas:
            return errors.get(name, 0.0)
        whole = self._whole[name]
        inputs = sorted(other for other in whole.names if errors.get(other))
        return sum(outcomes.response(whole, values, other, errors[other]) for other in inputs)
