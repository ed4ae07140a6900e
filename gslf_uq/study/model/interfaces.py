"""Where a study's data jump: in its jump fields, its rasters, its formulas and their means."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.formulas.expression import JUMPS, KINKS, Expression
from gslf_uq.formulas.formula import Formula
from gslf_uq.formulas.interval_arithmetic import EVERYTHING, Interval, either
from gslf_uq.formulas.switches import Switchboard, influences
from gslf_uq.meshes.sample import LevelSet, Simplices, Sites
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.model.fields import COORDINATES, RandomFields
from gslf_uq.study.model.realisation import Realisation

_FLUCTUATION = "fluctuation of "
# A function whose bounds are within this many times the range at the corners is nearly linear.
_NEARLY_LINEAR = 4
_PROFILE_PLACES = 9


class Interfaces:
    """Formulas in a form that shows their jumps, and the variables of that form.

    Beside coordinates and fields, those are switches, level-set functions and centred fields.
    """

    def __init__(self, fields: RandomFields) -> None:
        self._jumps, self._numbers, self._own = fields.jumps, fields.numbers, fields.own_jumps
        #: The names that a formula may use.
        self.variables = [*COORDINATES, *fields.names]
        self.random_names = fields.random_names
        self._known = fields.known
        #: The level sets along the sides of pixels, each with its raster.
        self.lines = {line: known for known in fields.known.values() for line in known.lines}
        self._means = dict(fields.uncertain_means)
        for name, field in fields.gaussians.items():
            if isinstance(field.mean, str) and (formula := Formula(field.mean, COORDINATES)).names:
                self._means[name] = formula.expression
        self.with_varying_means = {*self._means}
        self._sums = {
            name: Expression.call(np.add, Expression.of(_FLUCTUATION + name), mean)
            for name, mean in self._means.items()
        }
        # A level set that breaks at every pixel would have to be cut pixel by pixel.
        stepped = {name for name, known in fields.known.items() if not known.is_continuous}
        self._broken = {name for name in fields.jumps if stepped & self.known_beneath([name])}
        self._stepped, self._unfollowed = stepped | self._broken, set[str]()
        erratic = {name for name, jump in fields.jumps.items() if jump.is_erratic} | self._stepped
        erratic.update(fields.own_jumps)
        self.board = Switchboard(fields.jumps.keys() - erratic | fields.numbers.keys(), erratic)
        #: The functions of which level sets are wanted, where they are more than a Gaussian field.
        self._functions: dict[str, Expression] = {}
        for name, jump in fields.jumps.items():
            total = self._sums.get(jump.gaussian)
            if name in self._broken:
                continue
            if total is not None and total.uses((*JUMPS, *KINKS, np.where)):
                self._functions[name] = self.board.without_kinks(self.board.wire(total))

    def wire(self, formula: Formula) -> Expression:
        wired = self.board.wire(formula.expression.substituted(self._sums))
        self._functions |= self.board.level_functions
        wired.fold(lambda step: {step} if isinstance(step, str) else set(), self._note_unfollowed)
        return wired

    def _note_unfollowed(self, function: Callable[..., Any], *operands: set[str]) -> set[str]:
        names = set[str]().union(*operands)
        constant = {*self._stepped, *self._jumps, *self._numbers, *self.board.switches}
        if function in JUMPS and names - constant:
            self._unfollowed |= self.known_beneath(names & self._stepped) & self._stepped
        return names

    def known_beneath(self, names: Iterable[str]) -> set[str]:
        """The known fields that these variables are, or have in their means."""
        found = {self._jumps[name].gaussian if name in self._jumps else name for name in names}
        found = found.union(*(self._means[name].names for name in found & self._means.keys()))
        return found & self._known.keys()

    def unfollowed(self, names: Collection[str]) -> Iterator[str]:
        """Notes on the jumps from known fields, among these variables, that fitting leaves out."""
        used = self.known_beneath(names)
        broken = self._unfollowed | self.known_beneath(self._broken.intersection(names))
        for name in sorted(used & self._stepped):
            known = self._known[name]
            if known.pieces and not known.lines:
                yield (
                    f"Fitted meshes do not follow the jumps of {name}: that would add about "
                    f"{known.pieces:,} cells to level 1. Each cell takes the pixel at its "
                    "midpoint. Make the cells of level 1 finer, or lay them on the pixels."
                )
            if name in broken:
                yield (
                    f"Fitted meshes do not follow the interfaces that depend on both {name} and "
                    f'something continuous. They do if {name} has interpolation = "linear".'
                )

    def range_by_one_field(
        self, formula: Expression, known: str, values: Interval, drawn: Realisation, sites: Sites
    ) -> Interval:
        """The range of a formula at some sites, if only one known field varies."""

        def range_of(name: str) -> Interval:
            if name == known:
                return values
            if name in self._jumps and known in self.known_beneath([name]):
                total = self._sums[self._jumps[name].gaussian]
                w = total.bounds({other: range_of(other) for other in total.names})
                return _profile_range(drawn, name, w)
            return Interval(*[self.variable(drawn, name, sites)] * 2)

        formula = formula.substituted(self._sums)
        return formula.bounds({name: range_of(name) for name in formula.names})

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
        if name in self.lines:
            return bool(self.lines[name].jumps_in(name, cells).any())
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
        if name not in self.board.level_functions:
            return False
        others = self.board.level_functions[name].names - {*COORDINATES, *self._numbers}
        switches = self.board.switches
        return all(
            other in switches and self.is_fixed(switches[other].level_function) for other in others
        )

    def is_unmoved(self, name: str) -> bool:
        """Whether no random field moves this level set."""
        return name in self.lines or self.is_fixed(name)

    def rests_on_a_field(self, variable: str) -> bool:
        """Whether it varies in space at random."""
        if variable in self.board.switches:
            return not self.is_fixed(self.board.switches[variable].level_function)
        if variable in self.board.level_functions:
            return not self.is_fixed(variable)
        return variable not in {*COORDINATES, *self._numbers, *self._known}

    def level_sets(self, name: str, realisation: Realisation) -> dict[str, LevelSet]:
        """The level set of this name in a sample. A user's field may have any number of them."""
        if name in self._own:
            return realisation.own(name, realisation.place or 0).level_sets()
        return {name: self._level_set(name, realisation)}

    def _level_set(self, name: str, realisation: Realisation) -> LevelSet:
        if name in self.lines:
            return self.lines[name].level_set(name)
        if name not in self._functions:
            return realisation.level_set(name)
        function = partial(self.evaluate, self._functions[name], realisation)
        needs = tuple(self._directly_beneath(self._inputs(name)))
        if name in self._jumps:
            return LevelSet(function, realisation.level_set(name).levels, needs)
        return LevelSet(function, lambda *ends: self.board.levels(name, *_hull(*ends)), needs)

    def evaluate(self, expression: Expression, realisation: Realisation, sites: Sites) -> Floats:
        return expression({n: self.variable(realisation, n, sites) for n in expression.names})

    def variable(self, realisation: Realisation, name: str, sites: Sites) -> Floats:
        if name in self.board.switches:
            return self.evaluate(self.board.switches[name].staircase, realisation, sites)
        if name in self.board.level_functions:
            if name in sites.bands:
                return sites.bands[name]
            return self.evaluate(self.board.level_functions[name], realisation, sites)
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
        for name in masks.keys() & self.lines.keys():
            masks[name] = masks[name] & self.lines[name].jumps_in(name, simplices)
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

        def bounds_of(inner: Expression) -> Interval:
            return inner.bounds(self.ranges(inner, simplices, realisation, numbers))

        def range_of(name: str) -> Interval:
            if name in COORDINATES:
                return self.extent(name, simplices)
            if name in self._known:
                return self._known[name].range_on(simplices)
            if name in self._numbers:
                ends = [numbers[name]] * 2 if numbers else self._numbers[name].support
                return Interval(*(np.full(len(simplices), end) for end in ends))
            if name in self.board.switches:
                return bounds_of(self.board.switches[name].staircase)
            seen = EVERYTHING if realisation is None else self._seen(realisation, name, simplices)
            if realisation and name in self._jumps and self.known_beneath([name]):
                w = bounds_of(self._sums[self._jumps[name].gaussian])
                return _profile_range(realisation, name, w)
            if (level_function := self.board.level_functions.get(name)) is None:
                return seen
            bounds = bounds_of(level_function)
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
            is_stepped = name in self._jumps or name in self._own
            bulge = 0.0 if is_stepped else 2 * np.abs(middle - corners.mean(axis=1))
            return Interval(corners.min(axis=1) - bulge, corners.max(axis=1) + bulge)

    def _inputs(self, level_set: str) -> frozenset[str]:
        return self._functions[level_set].names if level_set in self._functions else frozenset()

    def _directly_beneath(self, names: Iterable[str]) -> list[str]:
        switches: Mapping[str, Any] = self.board.switches
        wanted = {switches[name].level_function if name in switches else name for name in names}
        for name in self.known_beneath(wanted & self._stepped):
            wanted |= self._known[name].lines.keys()
        wanted -= self._broken
        in_order = *self._jumps, *self._own, *self.board.level_functions, *self.lines
        return [name for name in in_order if name in wanted]


def _profile_range(realisation: Realisation, name: str, w: Interval) -> Interval:
    """The values of a jump field at some places within ranges of its Gaussian field."""
    places = np.nan_to_num(np.linspace(w.low, w.high, _PROFILE_PLACES))
    values = realisation.profile(name)(places.ravel()).reshape(places.shape)
    return Interval(values.min(axis=0), values.max(axis=0))


def _hull(lows: PerSample, highs: PerSample) -> tuple[float, float]:
    return float(np.min(lows)), float(np.max(highs))
