"""The formulas of the PDE's data, assigned to regions and boundaries, and one sample of them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.fem.domain import Domain
from gslf_uq.fem.sample import LevelSet, Sites
from gslf_uq.formula import Formula
from gslf_uq.study.randomness import Realisation
from gslf_uq.study.reading import blaming
from gslf_uq.study.schema import Study

COORDINATES = ("x", "y", "z")


class Piecewise:
    """A formula for each level-1 cell or facet. Where groups overlap, the later one holds."""

    def __init__(self, size: int, variables: Collection[str]) -> None:
        self.choice = np.full(size, -1, np.int32)
        self.notes: list[str] = []
        self._variables = variables
        self._formulas: list[Formula] = []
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
        self._keys.append(key)
        self._used = [(k, self._formulas[k]) for k in np.unique(self.choice) if k >= 0]
        self.names = frozenset().union(*(formula.names for _, formula in self._used))
        self.texts = [formula.text for _, formula in self._used]
        if not self.names:
            self._constants = np.zeros(len(self.choice))
            for k, formula in self._used:
                self._constants[self.choice == k] = formula({})

    def __call__(self, sites: Sites, variable: Callable[[str, Sites], Floats]) -> Floats:
        if not self.names:
            return self._constants[sites.roots]
        known = {name: variable(name, sites) for name in self.names}
        if len(self._used) == 1:
            return self._used[0][1](known)
        values, choice = np.empty(len(sites)), self.choice[sites.roots]
        for k, formula in self._used:
            where = np.flatnonzero(choice == k)
            values[where] = formula({name: known[name][where] for name in formula.names})
        return values


class Pde:
    """The coefficient, source and boundary data of a study on its domain."""

    def __init__(self, study: Study, domain: Domain) -> None:
        variables = [*COORDINATES, *study.fields]
        self.coefficient = _over_regions("coefficient", study, domain, variables)
        self.source = _over_regions("source", study, domain, variables)
        self.boundary, self.dirichlet = _over_boundary(study, domain, variables)
        parts = self.coefficient, self.source, self.boundary
        used = frozenset().union(*(part.names for part in parts))
        self.field_names = used & study.fields.keys()
        self.is_random = bool(self.field_names)
        self.notes = [note for part in parts for note in part.notes] + [
            f"A formula uses {name}, which is 0 throughout this {domain.dimension}D domain."
            for name in COORDINATES[domain.dimension :]
            if name in used
        ]


@dataclass(frozen=True)
class PdeSample:
    """The data for one realisation of the fields: what the finite element layer calls a sample."""

    pde: Pde
    realisation: Realisation

    @property
    def source_varies(self) -> bool:
        return bool(self.pde.source.names)

    def coefficient(self, sites: Sites) -> Floats:
        return self.pde.coefficient(sites, self._variable)

    def source(self, sites: Sites) -> Floats:
        return self.pde.source(sites, self._variable)

    def boundary_value(self, sites: Sites) -> Floats:
        return self.pde.boundary(sites, self._variable)

    def level_sets(self) -> Mapping[str, LevelSet]:
        used = self.pde.coefficient.names | self.pde.source.names
        jumps = self.realisation.fields.jumps
        return {name: self.realisation.level_set(name) for name in jumps if name in used}

    def _variable(self, name: str, sites: Sites) -> Floats:
        if name not in COORDINATES:
            return self.realisation.values(name, sites)
        axis = COORDINATES.index(name)
        return sites.x[axis] if axis < len(sites.x) else np.zeros(len(sites))


def _over_regions(key: str, study: Study, domain: Domain, variables: list[str]) -> Piecewise:
    everywhere = np.ones(domain.cell_count(1), bool)
    data = Piecewise(len(everywhere), variables)
    if (expression := getattr(study.pde, key)) is not None:
        data.assign(f"pde.{key}", everywhere, expression)
    for name, table in study.regions.items():
        with blaming("regions"):
            region = domain.region(name)
        if (expression := getattr(table, key)) is not None:
            data.assign(f"regions.{name}.{key}", region, expression)
    if bare := np.count_nonzero(data.choice < 0):
        raise InputError(f"pde.{key}: this is missing, and no region gives one to {bare} cells.")
    return data


def _over_boundary(study: Study, domain: Domain, variables: list[str]) -> tuple[Piecewise, Mask]:
    dirichlet = np.zeros(len(domain.mesh(1).facets), bool)
    data = Piecewise(len(dirichlet), variables)
    data.assign("pde.no_flow", ~dirichlet, 0.0)
    for name, table in sorted(study.boundary.items(), key=lambda item: item[0] != "all"):
        with blaming("boundary"):
            facets = domain.boundary(name)
        kind = "neumann" if table.dirichlet is None else "dirichlet"
        data.assign(f"boundary.{name}.{kind}", facets, getattr(table, kind))
        dirichlet[facets] = kind == "dirichlet"
    if not dirichlet.any():
        raise InputError(
            "boundary: there is no Dirichlet boundary, so the solution is not unique. Write "
            f"NAME = {{ dirichlet = 0 }} for one of: {', '.join(domain.boundaries)}."
        )
    if (point := domain.floating_point(dirichlet)) is not None:
        raise InputError(
            f"boundary: the part of the mesh around {point.tolist()} is disconnected from every "
            "Dirichlet boundary. Give it one, or join it to the rest."
        )
    return data, dirichlet
