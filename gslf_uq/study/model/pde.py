"""The data of a PDE, as fitting and the audit see them, and one sample of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import LevelSet, SharpLoad, Simplices, Sites
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.piecewise import Piecewise, Placed
from gslf_uq.study.model.realisation import Realisation

#: The loads that multiply the solution.
OPERATOR_LOADS = ("reaction", "conductance")


@dataclass(frozen=True, eq=False)
class Pde:
    """The formulas of an equation, by the role that each has in it.

    Attributes:
        parts: Each datum by its name, on all the cells or all the boundary facets.
        coefficients: Positive data of the operator, by symbol. Thin features count in 1/a too.
        loads: The parts that count by their integral.
        interpolated: The data that are read at the vertices.
        rates: The parts that are read at one point, as the rate of a well is.
        read_directly: The uncertain numbers that it may use outside its formulas.
        sharp: The loads that a fixed rule would miss, each with the usual integral of its modulus.
        cuts_everywhere: Whether to cut also where a jump is not used, as the first runs did.
    """

    interfaces: Interfaces
    parts: Mapping[str, Placed] = field(default_factory=dict)
    coefficients: Mapping[str, Piecewise] = field(default_factory=dict)
    loads: Mapping[str, Placed] = field(default_factory=dict)
    interpolated: Sequence[Placed] = ()
    rates: Mapping[str, Piecewise] = field(default_factory=dict)
    read_directly: frozenset[str] = frozenset()
    sharp: Mapping[str, float] = field(default_factory=dict)
    cuts_everywhere: bool = False

    @cached_property
    def field_names(self) -> frozenset[str]:
        """The fields and uncertain numbers that the solution may depend on."""
        return self.names & self.interfaces.random_names | self.read_directly

    @property
    def is_random(self) -> bool:
        return bool(self.field_names)

    @property
    def names(self) -> frozenset[str]:
        """The variables of all its formulas."""
        parts = *(placed.part for placed in self.parts.values()), *self.rates.values()
        return frozenset().union(*(part.names for part in parts))

    @property
    def on_cells(self) -> tuple[Piecewise, ...]:
        """The parts that meshes are fitted to."""
        return tuple(placed.part for placed in self.parts.values() if placed.facets is None)

    @property
    def coefficient_names(self) -> frozenset[str]:
        return frozenset().union(*(part.names for part in self.coefficients.values()))

    @property
    def coefficient_jumps(self) -> list[str]:
        """The level sets across which a coefficient jumps."""
        parts = self.coefficients.values()
        return self.interfaces.names_beneath(name for part in parts for name in part.level_sets)

    def notes(self, dimension: int) -> list[str]:
        return [*dict.fromkeys(n for placed in self.parts.values() for n in placed.part.notes)] + [
            f"A formula uses {name}, which is 0 throughout this {dimension}D domain."
            for name in COORDINATES[dimension:]
            if name in self.names
        ]

    def follows_formulas(self, mesh: SimplexMesh) -> bool:
        """Whether fitting cuts along a jump in a formula that the mesh does not have already."""
        names = {name for part in self.on_cells for name in part.level_sets}
        return any(self.interfaces.may_cut(name, mesh.simplices) for name in names)

    def has_idle_jumps(self, mesh: SimplexMesh) -> bool:
        """Whether a jump field is used in a part of the domain only."""
        reaches = [part.reach(mesh.simplices) for part in self.on_cells]
        names = {name for reach in reaches for name in reach} & self.field_names
        return not all(_anywhere(reaches, name).all() for name in names)


def _anywhere(reaches: list[dict[str, Mask]], name: str) -> Mask:
    return np.logical_or.reduce([reach[name] for reach in reaches if name in reach])


@dataclass(frozen=True)
class PdeSample:
    """The data for one realisation of the fields, or a batch: a sample to the finite elements."""

    pde: Pde
    realisation: Realisation
    #: The only level sets that a fitted mesh is to follow, if not all.
    followed: Collection[str] | None = None

    @property
    def source_varies(self) -> bool:
        return bool(self.pde.parts["source"].part.names)

    def coefficient(self, sites: Sites) -> Floats:
        return self.datum("coefficient")(sites)

    def source(self, sites: Sites) -> Floats:
        return self.datum("source")(sites)

    def boundary_value(self, sites: Sites) -> Floats:
        return self.datum("boundary")(sites)

    def level_sets(self) -> Mapping[str, LevelSet]:
        found = self.level_sets_of(*self.pde.on_cells).items()
        return {n: item for n, item in found if self.followed is None or n in self.followed}

    def sharp(self, load: str) -> SharpLoad | None:
        if load not in self.pde.sharp:
            return None
        return SharpLoad(self.datum(load), self.pde.sharp[load], (self.pde, load))

    def datum(self, name: str) -> "Datum":
        return Datum(self, self.pde.rates.get(name) or self.pde.parts[name].part)

    def leading_coefficient(self, mesh: SimplexMesh) -> dict[str, Floats]:
        """The first of the data at the midpoints, if there is one, as an array to look at."""
        parts = sorted(self.pde.on_cells, key=lambda part: not part.names & self.pde.field_names)
        parts = [part for part in parts if part in self.pde.coefficients.values()] or parts
        sites = mesh.cell_sites("DG0")
        if not parts:
            return {}
        return {"coefficient": np.broadcast_to(Datum(self, parts[0])(sites), len(sites))}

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

        return {
            key: item if self.pde.cuts_everywhere else replace(item, used=partial(used, name))
            for name in names
            for key, item in interfaces.level_sets(name, self.realisation).items()
        }


@dataclass(frozen=True)
class Datum:
    """One part of the data of one sample, as an integrand."""

    sample: PdeSample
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
        realisation = self.sample.realisation[0]
        for k, expression in self.part.wired.items():
            if (chosen := choice == k).any():
                ranges = interfaces.ranges(expression, simplices, realisation)
                bounds = expression.bounds(ranges)
                np.copyto(low, bounds.low, where=chosen)
                np.copyto(high, bounds.high, where=chosen)
        return low, high
