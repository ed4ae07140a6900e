"""A datum of the PDE: formulas, assigned to regions or boundaries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Space
from gslf_uq.errors import InputError
from gslf_uq.formulas.expression import Expression
from gslf_uq.formulas.formula import Formula
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.model.interfaces import Interfaces


class Piece(NamedTuple):
    """A formula and where it holds. `key` names it in messages. A default is replaced silently."""

    key: str
    where: Mask
    formula: float | str
    is_default: bool = False

    def parsed(self, variables: Iterable[str]) -> Formula:
        with blaming(self.key):
            formula = Formula(str(self.formula), variables)
            value = 1.0 if formula.names else formula({})
            if not np.isfinite(value):
                raise InputError(f"must be finite, but is {value}.")
            if self.key.endswith((".coefficient", ".porosity")) and value <= 0:
                raise InputError(f"must be positive, but is {value:g}.")
            if self.key.endswith((".reaction", ".conductance")) and value < 0:
                raise InputError(f"must not be negative, but is {value}.")
        return formula


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A formula for each level-1 cell or facet.

    Attributes:
        choice: The number of the formula that holds on each, or −1.
        written: The formulas in use, by their numbers.
        wired: The same, with switches in the place of their jumps.
        names: The variables of the formulas, as the study gives them.
        space: Where the elements sample it.
        is_continuous: Whether the elements cannot jump, even on a fitted mesh.
    """

    interfaces: Interfaces
    choice: Indices
    written: Mapping[int, Expression]
    wired: Mapping[int, Expression]
    names: frozenset[str]
    notes: tuple[str, ...]
    space: Space
    is_continuous: bool = False

    @classmethod
    def of(
        cls, pieces: Sequence[Piece], interfaces: Interfaces, space: Space = "DG0"
    ) -> "Piecewise":
        """Join the pieces. Where they overlap, the later one holds."""
        choice, notes = np.full(len(pieces[0].where), -1, np.int32), list[str]()
        formulas = [piece.parsed(interfaces.variables) for piece in pieces]
        switched = [*map(interfaces.wire, formulas)]
        for k, piece in enumerate(pieces):
            notes += (
                f"Where they overlap, {piece.key} replaces {pieces[earlier].key}."
                for earlier in np.unique(choice[piece.where])
                if earlier >= 0 and not pieces[earlier].is_default
            )
            choice[piece.where] = k
        written = {k: formulas[k].expression for k in np.unique(choice).tolist() if k >= 0}
        wired = {k: switched[k] for k in written}
        return cls(interfaces, choice, written, wired, _names(written), tuple(notes), space)

    @cached_property
    def level_sets(self) -> list[str]:
        """The names of the level sets across which it jumps."""
        return self.interfaces.names_beneath(_names(self.wired))

    @cached_property
    def _constants(self) -> Floats:
        cases = [self.choice == k for k in self.written]
        return np.select(cases, [formula({}) for formula in self.written.values()])

    def __call__(self, sites: Sites, variable: Callable[[str, Sites], Floats]) -> Floats:
        if not self.names:
            return self._constants[sites.roots]
        is_fitted = any(name in self.interfaces.board.level_functions for name in sites.bands)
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
        (name,) = outer.names
        return self._mapped(lambda inner: outer.substituted({name: inner}))

    def holding(self, values: Mapping[str, float]) -> "Piecewise":
        """This datum with numbers in the place of some variables."""
        numbers = {name: Expression.of(value) for name, value in values.items()}
        return self._mapped(lambda formula: formula.substituted(numbers))

    def _mapped(self, change: Callable[[Expression], Expression]) -> "Piecewise":
        written = {k: change(formula) for k, formula in self.written.items()}
        return replace(self, written=written, wired={k: change(f) for k, f in self.wired.items()})

    def reach(self, simplices: Simplices) -> dict[str, Mask]:
        """For each of its level sets, the simplices on which it may matter."""
        masks = {name: np.zeros(len(simplices), bool) for name in self.level_sets}
        choice = self.choice[simplices.roots]
        for k, expression in self.wired.items():
            for name, live in self.interfaces.reach(expression, simplices).items():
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
