"""The formulas of the PDE's data, assigned to regions and boundaries, and one sample of them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.expression import Expression
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.sample import LevelSet, Load, SharpLoad, Simplices, Sites
from gslf_uq.formula import Formula
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import Study
from gslf_uq.study.model.batch import Batch
from gslf_uq.study.model.fields import COORDINATES, RandomFields
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.realisation import Realisation


class Piecewise:
    """A formula for each level-1 cell or facet. Where groups overlap, the later one holds."""

    def __init__(self, size: int, variables: Collection[str], interfaces: Interfaces) -> None:
        self.choice = np.full(size, -1, np.int32)
        self.notes: list[str] = []
        self._variables, self._interfaces = variables, interfaces
        self._formulas: list[Formula] = []
        self._wired: list[Expression] = []
        self._keys: list[str] = []

    def assign(self, key: str, where: Mask, expression: float | str) -> None:
        with blaming(key):
            formula = Formula(str(expression), self._variables)
            if not formula.names and not np.isfinite(value := formula({})):
                raise InputError(f"must be finite, but is {value}.")
            if not formula.names and key.endswith(".coefficient") and formula({}) <= 0:
                raise InputError(f"must be positive, but is {formula({})}.")
        for earlier in np.unique(self.choice[where]):
            if earlier >= 0 and not self._keys[earlier].startswith(("pde.", "boundary.all.")):
                self.notes.append(f"Where they overlap, {key} replaces {self._keys[earlier]}.")
        self.choice[where] = len(self._formulas)
        self._formulas.append(formula)
        self._wired.append(self._interfaces.wire(formula))
        self._keys.append(key)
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
        is_fitted = any(name in self._interfaces.board.gauges for name in sites.bands)
        formulas = self.wired if is_fitted else self.written
        known = {name: variable(name, sites) for name in _names(formulas)}
        if len(formulas) == 1:
            return next(iter(formulas.values()))(known)
        values, choice = np.empty(len(sites)), self.choice[sites.roots]
        for k, formula in formulas.items():
            where = np.flatnonzero(choice == k)
            values[where] = formula({name: known[name][where] for name in formula.names})
        return values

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


class Pde:
    """The coefficient, source and boundary data of a study on its domain."""

    def __init__(self, study: Study, domain: Domain, fields: RandomFields) -> None:
        self.interfaces = interfaces = Interfaces(fields)
        piecewise = partial(
            Piecewise, variables=[*COORDINATES, *study.fields], interfaces=interfaces
        )
        self.coefficient = _over_regions("coefficient", study, domain, piecewise)
        self.source = _over_regions("source", study, domain, piecewise)
        self.boundary, self.dirichlet = _over_boundary(study, domain, piecewise)
        #: The loads that a fixed rule would miss, each with the usual integral of its modulus.
        self.sharp: dict[Load, float] = {}
        #: Format 1 began with samples that are cut also where a jump is not used.
        self.cuts_everywhere = False
        parts = self.coefficient, self.source, self.boundary
        used = frozenset().union(*(part.names for part in parts))
        self.field_names = used & study.fields.keys()
        self.is_random = bool(self.field_names)
        self.notes = [note for part in parts for note in part.notes] + [
            f"A formula uses {name}, which is 0 throughout this {domain.dimension}D domain."
            for name in COORDINATES[domain.dimension :]
            if name in used
        ]

    def follows_formulas(self, mesh: SimplexMesh) -> bool:
        """Whether fitting cuts along a jump in a formula that the mesh does not have already."""
        names = {*self.coefficient.level_sets, *self.source.level_sets}
        return any(self.interfaces.may_cut(name, mesh.simplices) for name in names)

    def has_idle_jumps(self, mesh: SimplexMesh) -> bool:
        """Whether a jump field is used in a part of the domain only."""
        reaches = [part.reach(mesh.simplices) for part in (self.coefficient, self.source)]
        names = {name for reach in reaches for name in reach} & self.field_names
        return not all(_anywhere(reaches, name).all() for name in names)


def _anywhere(reaches: list[dict[str, Mask]], name: str) -> Mask:
    return np.logical_or.reduce([reach[name] for reach in reaches if name in reach])


@dataclass(frozen=True)
class PdeData[Drawn: (Realisation, Batch)]:
    """The data for one realisation of the fields, or a batch: a sample to the finite elements."""

    pde: Pde
    realisation: Drawn

    @property
    def source_varies(self) -> bool:
        return bool(self.pde.source.names)

    def coefficient(self, sites: Sites) -> Floats:
        return self.pde.coefficient(sites, self.variable)

    def source(self, sites: Sites) -> Floats:
        return self.pde.source(sites, self.variable)

    def boundary_value(self, sites: Sites) -> Floats:
        return self.pde.boundary(sites, self.variable)

    def level_sets(self) -> Mapping[str, LevelSet]:
        return self.level_sets_of(self.pde.coefficient, self.pde.source)

    def sharp(self, load: Load) -> SharpLoad | None:
        if load not in self.pde.sharp:
            return None
        return SharpLoad(
            Datum(self, getattr(self.pde, load)), self.pde.sharp[load], (self.pde, load)
        )

    def variable(self, name: str, sites: Sites) -> Floats:
        return self.pde.interfaces.variable(self.realisation, name, sites)

    def level_sets_of(self, *parts: Piecewise) -> dict[str, LevelSet]:
        interfaces = self.pde.interfaces
        names = interfaces.names_beneath(name for part in parts for name in part.level_sets)

        def used(name: str, simplices: Simplices) -> Mask | None:
            if (parts, name) not in simplices.cache:
                reaches = [part.reach(simplices) for part in parts]
                for other in names:
                    mask = _anywhere(reaches, other)
                    simplices.cache[parts, other] = None if mask.all() else mask
            return simplices.cache[parts, name]

        sets = {name: interfaces.level_set(name, self.realisation) for name in names}
        if self.pde.cuts_everywhere:
            return sets
        return {name: replace(item, used=partial(used, name)) for name, item in sets.items()}


PdeSample = PdeData[Realisation]


@dataclass(frozen=True)
class Datum:
    """The coefficient, source or boundary data of one sample, as an integrand."""

    sample: PdeData[Any]
    part: Piecewise

    @property
    def is_random(self) -> bool:
        return bool(self.part.names & self.sample.pde.field_names)

    def __call__(self, sites: Sites) -> Floats:
        return self.part(sites, self.sample.variable)

    def level_sets(self) -> Mapping[str, LevelSet]:
        return self.sample.level_sets_of(self.part)

    def bounds(self, simplices: Simplices) -> tuple[Floats, Floats]:
        interfaces, choice = self.sample.pde.interfaces, self.part.choice[simplices.roots]
        low, high = np.empty((2, len(simplices)))
        # A batch integrates only what is the same for all its samples.
        realisation = self.sample.realisation
        realisation = realisation[0] if isinstance(realisation, Batch) else realisation
        for k, expression in self.part.wired.items():
            if (chosen := choice == k).any():
                ranges = interfaces.ranges(expression, simplices, realisation)
                bounds = expression.bounds(ranges)
                np.copyto(low, bounds.low, where=chosen)
                np.copyto(high, bounds.high, where=chosen)
        return low, high


def _over_regions(
    key: str, study: Study, domain: Domain, piecewise: Callable[[int], Piecewise]
) -> Piecewise:
    everywhere = np.ones(domain.cell_count(1), bool)
    data = piecewise(len(everywhere))
    if (expression := getattr(study.pde, key)) is not None:
        data.assign(f"pde.{key}", everywhere, expression)
    for name, table in study.regions.items():
        with blaming("regions"):
            region = domain.region(name)
        if (expression := getattr(table, key)) is not None:
            data.assign(f"regions.{name}.{key}", region, expression)
    if bare := np.count_nonzero(data.choice < 0):
        raise domain.refusal(
            f"pde.{key}: this is missing, and no region gives one to {bare} cells."
        )
    return data


def _over_boundary(
    study: Study, domain: Domain, piecewise: Callable[[int], Piecewise]
) -> tuple[Piecewise, Mask]:
    dirichlet = np.zeros(len(domain.mesh(1).facets), bool)
    data = piecewise(len(dirichlet))
    data.assign("pde.no_flow", ~dirichlet, 0.0)
    for name, table in sorted(study.boundary.items(), key=lambda item: item[0] != "all"):
        with blaming("boundary"):
            facets = domain.boundary(name)
        kind = "neumann" if table.dirichlet is None else "dirichlet"
        data.assign(f"boundary.{name}.{kind}", facets, getattr(table, kind))
        dirichlet[facets] = kind == "dirichlet"
    if not dirichlet.any():
        raise domain.refusal(
            "boundary: there is no Dirichlet boundary, so the solution is not unique. Write "
            f"NAME = {{ dirichlet = 0 }} for one of: {', '.join(domain.boundaries)}."
        )
    if (point := domain.floating_point(dirichlet)) is not None:
        raise domain.refusal(
            f"boundary: the part of the mesh around {point.tolist()} is disconnected from every "
            "Dirichlet boundary. Give it one, or join it to the rest."
        )
    return data, dirichlet
