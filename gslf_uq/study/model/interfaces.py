"""Where a study's data jump: in its jump fields, its formulas and the means of its fields."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.expression import JUMPS, KINKS, Expression
from gslf_uq.fem.owners import PerSample
from gslf_uq.fem.sample import LevelSet, Simplices, Sites
from gslf_uq.formula import Formula
from gslf_uq.interval_arithmetic import EVERYTHING, Interval, either
from gslf_uq.study.model.batch import Batch
from gslf_uq.study.model.fields import COORDINATES, RandomFields
from gslf_uq.study.model.realisation import Realisation
from gslf_uq.switches import Switchboard, influences

_FLUCTUATION = "fluctuation of "
# A gauge whose bounds are within this many times the range at the corners is nearly linear.
_NEARLY_LINEAR = 4


class Interfaces:
    """Formulas in a form that shows their jumps, and the variables of that form.

    Beside coordinates and fields, those are switches, their gauges, and fields less their means.
    """

    def __init__(self, fields: RandomFields) -> None:
        self._jumps, self._numbers = fields.jumps, fields.numbers
        #: The names that a formula may use.
        self.variables = [*COORDINATES, *fields.names]
        self.random_names = fields.random_names
        erratic = [name for name, jump in fields.jumps.items() if jump.is_erratic]
        self.board = Switchboard(fields.jumps.keys() - erratic | fields.numbers.keys(), erratic)
        self._means = dict(fields.uncertain_means)
        for name, field in fields.gaussians.items():
            if isinstance(field.mean, str) and (formula := Formula(field.mean, COORDINATES)).names:
                self._means[name] = formula.expression
        self._sums = {
            name: Expression.call(np.add, Expression.of(_FLUCTUATION + name), mean)
            for name, mean in self._means.items()
        }
        #: The functions of which level sets are wanted, where they are more than a Gaussian field.
        self._functions: dict[str, Expression] = {}
        for name, jump in fields.jumps.items():
            total = self._sums.get(jump.gaussian)
            if total is not None and total.uses((*JUMPS, *KINKS, np.where)):
                self._functions[name] = self.board.without_kinks(self.board.wire(total))

    def wire(self, formula: Formula) -> Expression:
        wired = self.board.wire(formula.expression.substituted(self._sums))
        self._functions |= self.board.gauges
        return wired

    def names_beneath(self, names: Iterable[str]) -> list[str]:
        """The level sets on which these variables rest, each after those that it needs."""
        found: dict[str, None] = {}
        for name in self._directly_beneath(names):
            found |= dict.fromkeys([*self.names_beneath(self._inputs(name)), name])
        return list(found)

    def needs(self, name: str) -> set[str]:
        """The level sets across which this one's function jumps."""
        return {*self._directly_beneath(self._inputs(name))}

    def may_cut(self, name: str, cells: Simplices) -> bool:
        """Whether a formula gives this level set, and it does not lie on the cells' sides."""
        if name not in self._functions:
            return False
        if name in self._jumps or self._functions[name].steps not in [(x,) for x in COORDINATES]:
            return True
        ((low, high, _),) = self.ranges(self._functions[name], cells, None).values()
        levels, margin = self.board.levels(name, low.min(), high.max()), 1e-9 * (high - low)
        return bool(np.any(levels.searchsorted(low + margin) < levels.searchsorted(high - margin)))

    def varies_in_space(self, name: str) -> bool:
        return bool(self._inputs(name) - self._numbers.keys())

    def is_fixed(self, name: str) -> bool:
        """Whether this level set is of a formula without a field: of places and numbers."""
        if name not in self.board.gauges:
            return False
        others = self.board.gauges[name].names - {*COORDINATES, *self._numbers}
        switches = self.board.switches
        return all(other in switches and self.is_fixed(switches[other].gauge) for other in others)

    def level_set(self, name: str, realisation: Realisation | Batch) -> LevelSet:
        if name not in self._functions:
            return realisation.level_set(name)
        function = partial(self.evaluate, self._functions[name], realisation)
        needs = tuple(self._directly_beneath(self._inputs(name)))
        if name in self._jumps:
            return LevelSet(function, realisation.level_set(name).levels, needs)
        return LevelSet(function, lambda *ends: self.board.levels(name, *_hull(*ends)), needs)

    def evaluate(
        self, expression: Expression, realisation: Realisation | Batch, sites: Sites
    ) -> Floats:
        return expression(
            {name: self.variable(realisation, name, sites) for name in expression.names}
        )

    def variable(self, realisation: Realisation | Batch, name: str, sites: Sites) -> Floats:
        if name in COORDINATES:
            axis = COORDINATES.index(name)
            return sites.x[axis] if axis < len(sites.x) else np.zeros(len(sites))
        if name in self.board.switches:
            return self.evaluate(self.board.switches[name].staircase, realisation, sites)
        if name in self.board.gauges:
            if name in sites.bands:
                return sites.bands[name]
            return self.evaluate(self.board.gauges[name], realisation, sites)
        if name.startswith(_FLUCTUATION):
            field = name.removeprefix(_FLUCTUATION)
            mean = self.evaluate(self._means[field], realisation, sites)
            return realisation.values(field, sites) - mean
        return realisation.values(name, sites)

    def reach(self, expression: Expression, simplices: Simplices) -> dict[str, Any]:
        """For each level set beneath an expression, the simplices on which it may matter."""
        live: dict[str, Any] = dict.fromkeys(expression.names, np.True_)
        if expression.names & self.board.switches.keys():
            live = influences(expression, self.ranges(expression, simplices, None))
        masks: dict[str, Any] = {}
        for variable, mask in live.items():
            for name in self.names_beneath([variable]):
                masks[name] = masks.get(name, np.False_) | mask
        return masks

    def ranges(
        self,
        expression: Expression,
        simplices: Simplices,
        realisation: Realisation | None,
        numbers: Mapping[str, float] | None = None,
    ) -> dict[str, Interval]:
        """Its variables' ranges on each simplex: for one realisation, or all with these numbers."""
        numbers = realisation.numbers if realisation else numbers

        def range_of(name: str) -> Interval:
            if name in COORDINATES:
                return self.extent(name, simplices)
            if name in self._numbers:
                ends = [numbers[name]] * 2 if numbers else self._numbers[name].support
                return Interval(*(np.full(len(simplices), end) for end in ends))
            if name in self.board.switches:
                staircase = self.board.switches[name].staircase
                return staircase.bounds(self.ranges(staircase, simplices, realisation, numbers))
            seen = EVERYTHING if realisation is None else self._seen(realisation, name, simplices)
            if (gauge := self.board.gauges.get(name)) is None:
                return seen
            bounds = gauge.bounds(self.ranges(gauge, simplices, realisation, numbers))
            if realisation is None:
                return bounds
            with np.errstate(invalid="ignore"):
                is_linear = bounds.high - bounds.low <= _NEARLY_LINEAR * (seen.high - seen.low)
            return either(is_linear, seen, bounds)

        return {name: range_of(name) for name in expression.names}

    @staticmethod
    def extent(coordinate: str, simplices: Simplices) -> Interval:
        axis = COORDINATES.index(coordinate)
        x = simplices.x[axis] if axis < len(simplices.x) else np.zeros((1, 1))
        return Interval(x.min(axis=1), x.max(axis=1))

    def _seen(self, realisation: Realisation, name: str, simplices: Simplices) -> Interval:
        """The range at the corners, widened by the bulge that shows at the midpoint."""
        values = partial(self.variable, realisation, name)
        corners = np.broadcast_to(values(simplices.vertices), len(simplices.vertices))
        corners = corners[simplices.corners]
        middle = values(simplices.midpoints)
        with np.errstate(invalid="ignore"):
            bulge = 0.0 if name in self._jumps else 2 * np.abs(middle - corners.mean(axis=1))
            return Interval(corners.min(axis=1) - bulge, corners.max(axis=1) + bulge)

    def _inputs(self, level_set: str) -> frozenset[str]:
        return self._functions[level_set].names if level_set in self._functions else frozenset()

    def _directly_beneath(self, names: Iterable[str]) -> list[str]:
        switches: Mapping[str, Any] = self.board.switches
        wanted = {switches[name].gauge if name in switches else name for name in names}
        return [name for name in (*self._jumps, *self.board.gauges) if name in wanted]


def _hull(lows: PerSample, highs: PerSample) -> tuple[float, float]:
    return float(np.min(lows)), float(np.max(highs))
