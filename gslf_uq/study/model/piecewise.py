"""A datum of the PDE: formulas, assigned to regions or boundaries."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Space
from gslf_uq.errors import InputError
from gslf_uq.formulas.expression import Expression
from gslf_uq.formulas.formula import Formula
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.model.interfaces import Interfaces


class Piecewise:
    """A formula for each level-1 cell or facet. Where groups overlap, the later one holds."""

    def __init__(self, size: int, interfaces: Interfaces, space: Space = "DG0") -> None:
        #: Where the elements sample it, and whether they cannot jump, even on a fitted mesh.
        self.space, self.is_continuous = space, False
        self.choice = np.full(size, -1, np.int32)
        self.notes: list[str] = []
        self._interfaces = interfaces
        self._formulas: list[Formula] = []
        self._wired: list[Expression] = []
        self._keys: list[str] = []

    def assign(
        self, key: str, where: Mask, expression: float | str, is_default: bool = False
    ) -> None:
        """`key` names it in messages. To replace a default is worth no note."""
        with blaming(key):
            formula = Formula(str(expression), self._interfaces.variables)
            if not formula.names and not np.isfinite(value := formula({})):
                raise InputError(f"must be finite, but is {value}.")
            if not formula.names and key.endswith(".coefficient") and formula({}) <= 0:
                raise InputError(f"must be positive, but is {formula({})}.")
            if not formula.names and key.endswith((".reaction", ".conductance")) and value < 0:
                raise InputError(f"must not be negative, but is {value}.")
        for earlier in np.unique(self.choice[where]):
            if earlier >= 0 and self._keys[earlier]:
                self.notes.append(f"Where they overlap, {key} replaces {self._keys[earlier]}.")
        self.choice[where] = len(self._formulas)
        self._formulas.append(formula)
        self._wired.append(self._interfaces.wire(formula))
        self._keys.append("" if is_default else key)
        used = [k for k in np.unique(self.choice).tolist() if k >= 0]
        #: The formulas in use by their numbers in `choice`: as written, and with their switches.
        self.written = {k: self._formulas[k].expression for k in used}
        self.wired = {k: self._wired[k] for k in used}
        self.names = _names(self.written)
        self.level_sets = self._interfaces.names_beneath(_names(self.wired))
        if not self.names:
            self._constants = np.zeros(len(self.choice))
            for k, expression in self.written.items():
                self._constants[self.choice == k] = expression({})

    def __call__(self, sites: Sites, variable: Callable[[str, Sites], Floats]) -> Floats:
        if not self.names:
            return self._constants[sites.roots]
        is_fitted = any(name in self._interfaces.board.level_functions for name in sites.bands)
        formulas = self.wired if is_fitted else self.written
        known = {name: variable(name, sites) for name in _names(formulas)}
        if len(formulas) == 1:
            return next(iter(formulas.values()))(known)
        values, choice = np.empty(len(sites)), self.choice[sites.roots]
        for k, formula in formulas.items():
            where = np.flatnonzero(choice == k)
            values[where] = formula({name: known[name][where] for name in formula.names})
        return values

    @property
    def may_act(self) -> Mask:
        """Where its formula is anything but 0."""
        return np.isin(self.choice, [k for k, f in self.written.items() if f.names or f({})])

    def through(self, outer: Expression) -> "Piecewise":
        """A continuous function, of one variable, of this datum."""
        other, (name,) = copy.copy(self), outer.names
        other.written, other.wired = (
            {k: outer.substituted({name: inner}) for k, inner in formulas.items()}
            for formulas in (self.written, self.wired)
        )
        return other

    def holding(self, values: Mapping[str, float]) -> "Piecewise":
        """This datum with numbers in the place of some variables."""
        other, numbers = copy.copy(self), {n: Expression.of(value) for n, value in values.items()}
        other.written, other.wired = (
            {k: formula.substituted(numbers) for k, formula in formulas.items()}
            for formulas in (self.written, self.wired)
        )
        other.level_sets = self._interfaces.names_beneath(_names(other.wired))
        return other

    def reach(self, simplices: Simplices) -> dict[str, Mask]:
        """For each of its level sets, the simplices on which it may matter."""
        masks = {name: np.zeros(len(simplices), bool) for name in self.level_sets}
        choice = self.choice[simplices.roots]
        for k, expression in self.wired.items():
            for name, live in self._interfaces.reach(expression, simplices).items():
                masks[name] |= live & (choice == k)
        return masks


def _names(formulas: Mapping[int, Expression]) -> frozenset[str]:
    return frozenset().union(*(formula.names for formula in formulas.values()))


@dataclass(frozen=True)
class Placed:
    """A datum where it acts: on all cells, or on the level-1 `facets`."""

    label: str
    part: Piecewise
    facets: Mask | None = None

    @property
    def names(self) -> frozenset[str]:
        choice = self.part.choice[slice(None) if self.facets is None else self.facets]
        return _names({k: self.part.written[k] for k in np.unique(choice)})

    def support(self, mesh: SimplexMesh) -> tuple[Simplices, Floats]:
        """Its cells or facets on a mesh, and their measures."""
        if self.facets is None:
            return mesh.simplices, mesh.volumes
        facets = np.flatnonzero(self.facets[mesh.facet_roots])
        return mesh.facet_simplices(facets), mesh.facet_areas[facets]

    def sites(self, mesh: SimplexMesh, space: Space) -> Sites:
        if self.facets is None:
            return mesh.cell_sites(space)
        return mesh.facet_sites(np.flatnonzero(self.facets[mesh.facet_roots]), space)

    def cells_at(self, mesh: SimplexMesh, flagged: Mask) -> Mask:
        """The cells that are, or touch, the flagged ones of its support."""
        if self.facets is None:
            return flagged
        sides = mesh.sides.of_facets[self.facets[mesh.facet_roots]][flagged]
        return np.bincount(sides // (mesh.dimension + 1), minlength=len(mesh.cells)) > 0
