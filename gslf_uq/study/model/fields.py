"""A study's random fields and uncertain numbers, and their places in a sample's noise."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import CodeError, InputError, unknown
from gslf_uq.fields.equilibration import Approximation
from gslf_uq.fields.gaussian import GaussianSampler
from gslf_uq.fields.gaussian.sampler import LEADING
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.jump_field import JumpField
from gslf_uq.fields.seeds import Seeds
from gslf_uq.formulas.expression import Expression
from gslf_uq.formulas.formula import Formula
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample import Sites
from gslf_uq.study.file.gaussian_table import GaussianTable
from gslf_uq.study.file.jump_table import GSLFTable, LevelSetTable
from gslf_uq.study.file.known_table import KnownTable
from gslf_uq.study.file.number_table import NumberTable
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import FieldTable, OwnFieldTable
from gslf_uq.study.model.known import KnownField
from gslf_uq.study.model.measured import Measured
from gslf_uq.study.model.own_field import OwnSample

COORDINATES = ("x", "y", "z")
# The variables of formulas, and the arrays that stand beside the fields in ParaView files.
_RESERVED = (*COORDINATES, "pi", "solution", "coefficient", "darcy_flux", "indicator", "region")
# Beside a field that jumps, a smooth one gets its next place in the noise so much less often.
_SMOOTH_PACE = 4
# Any further numbers of a table or of a user's field come from its random stream.
_MOST_LEADING = 256


@dataclass(frozen=True)
class _Jump:
    """A field that jumps, with its table. `field` has the medians of any uncertain numbers."""

    table: GSLFTable | LevelSetTable
    field: JumpField
    #: The uncertain numbers that it rests on.
    numbers: set[str]

    @property
    def gaussian(self) -> str:
        return self.table.gaussian

    @property
    def step(self) -> float:
        """The step of the Lévy path; 0 for an exact one."""
        return getattr(self.field, "step", None) or 0.0

    @property
    def is_erratic(self) -> bool:
        """Whether it changes between any two points, so that no mesh can follow all of it."""
        return isinstance(self.field, GSLF) and self.field.levy.jump_rate == math.inf

    def given(self, numbers: Mapping[str, float]) -> JumpField:
        return self.table.field(self.field.gaussian, numbers) if self.numbers else self.field


class RandomFields:
    """The samplers of a study's fields on a box, and the laws of its uncertain numbers.

    The `known` fields are the same in every sample, and take no noise. `gaussians` and `jumps`
    are conditioned on what was `measured`.
    """

    def __init__(
        self,
        tables: Mapping[str, FieldTable],
        domain: Domain,
        known: Mapping[str, KnownField],
        measured: Mapping[str, Measured],
        seeding: type[Seeds],
    ) -> None:
        self.seeding = seeding
        box, mesh = domain.box, domain.mesh(1)
        # The length of a typical cell along each axis, in units of the mesh size h.
        self._stretch = np.median(np.ptp(mesh.simplices.x, axis=2), axis=1) / mesh.mean_size
        self.tables, self.known, self._domain, self._measured = tables, known, domain, measured
        self._latest: dict[str, RandomFields] = {}
        self.samplers: dict[str, GaussianSampler] = {}
        self.jumps: dict[str, _Jump] = {}
        #: The means that hold uncertain numbers or known fields. The samplers leave them out.
        self.uncertain_means: dict[str, Expression] = {}
        numbers = {n: t for n, t in tables.items() if isinstance(t, NumberTable)}
        #: The names of the uncertain numbers of each table, and the law of each number.
        self.entries = {name: table.entries(name) for name, table in numbers.items()}
        self.numbers = {n: t.law() for name, t in numbers.items() for n in self.entries[name]}
        #: The names that formulas may use, in the study's order.
        self.names = [n for name in tables for n in self.entries.get(name, [name])]
        self.random_names = frozenset({*self.names} - known.keys())
        #: The user's own fields, and the names of those that tell where they jump.
        self.own = {n: t for n, t in tables.items() if isinstance(t, OwnFieldTable)}
        self.own_jumps = [n for n, t in self.own.items() if _tells_jumps(n, t)]
        inset = 1e-12 * np.ptp(box, axis=0) + 8 * np.spacing(np.abs(box).max(axis=0))
        has_indices = any(table.size for table in numbers.values())
        self._inside = (box[0] + inset, box[1] - inset) if has_indices else None
        self.gaussians = {n: t.field() for n, t in tables.items() if isinstance(t, GaussianTable)}
        medians = {name: law.at(0) for name, law in self.numbers.items()}
        conditioned = self._condition(tables, measured)
        for name, table in tables.items():
            with blaming(f"fields.{name}"):
                if not name.isidentifier() or name in _RESERVED:
                    raise InputError(
                        "a field's name must be a word that a formula can use, and none of "
                        f"{', '.join(_RESERVED)}."
                    )
                if isinstance(table, GaussianTable):
                    self.samplers[name] = table.build_sampler(box, self.gaussians[name])
                    if table.has_uncertain_mean:
                        variables = [*COORDINATES[: box.shape[1]], *medians, *known]
                        with blaming("mean"):
                            mean = Formula(table.mean, variables)
                        self.uncertain_means[name] = mean.expression
                elif isinstance(table, NumberTable | KnownTable | OwnFieldTable):
                    continue
                elif table.gaussian in self.gaussians:
                    gaussian = self.gaussians[table.gaussian]
                    jumping = conditioned.get(name) or table.field(gaussian, medians)
                    used = {n for each in table.numbers for n in self.entries[each]}
                    self.jumps[name] = _Jump(table, jumping, used)
                else:
                    raise InputError(unknown("Gaussian field", table.gaussian, self.gaussians))

    def with_settings(self, settings: Mapping[str, Mapping[str, Any]]) -> "RandomFields":
        """The same fields with other values of some keys. The latest is kept, as it is costly."""
        if settings and repr(settings) not in self._latest:
            tables = {n: t.with_settings(settings.get(n, {})) for n, t in self.tables.items()}
            finer = RandomFields(tables, self._domain, self.known, self._measured, self.seeding)
            self._latest = {repr(settings): finer}
        return self._latest.get(repr(settings), self)

    def _condition(
        self, tables: Mapping[str, FieldTable], measured: Mapping[str, Measured]
    ) -> dict[str, JumpField]:
        """Give `gaussians` their own data, then those of the fields that jump, which it returns."""
        jumps = {}
        for name in sorted(measured, key=lambda name: name not in self.gaussians):
            table, data = tables[name], measured[name]
            beneath = getattr(table, "gaussian", name)
            if beneath not in self.gaussians:
                continue
            with blaming(f"fields.{name}.data"):
                _require_certain(table, tables[beneath])
                if isinstance(table, GSLFTable | LevelSetTable) and table.data:
                    prior = table.field(self.gaussians[beneath], {})
                    jumps[name] = data.jumping(prior, table.data.particles)
                    self.gaussians[beneath] = jumps[name].gaussian
                else:
                    self.gaussians[name] = data.gaussian(self.gaussians[name])
        return jumps

    @cached_property
    def sizes(self) -> dict[str, int]:
        """How many normal numbers each table of uncertain numbers takes, and each user's field."""
        sizes = {name: len(entries) for name, entries in self.entries.items()}
        return sizes | {name: table.size for name, table in self.own.items()}

    @property
    def on_cells(self) -> list[str]:
        """The random fields that are shown by a value on each cell."""
        return [*self.jumps, *self.own]

    @property
    def is_erratic(self) -> bool:
        return any(jump.is_erratic for jump in self.jumps.values())

    def coordinate(self, name: str, sites: Sites) -> Floats:
        """The x, y or z of sites. With indices it stays just inside the box: floor(8*x) < 8."""
        if (axis := COORDINATES.index(name)) >= len(sites.x):
            return np.zeros(len(sites))
        if self._inside is None:
            return sites.x[axis]
        return sites.x[axis].clip(*(corner[axis] for corner in self._inside))

    @cached_property
    def places(self) -> dict[str, Indices]:
        """The places of each table's leading numbers in the noise. They take turns, by rank."""
        beneath = {jump.gaussian for jump in self.jumps.values()}
        counts = {name: min(size, _MOST_LEADING) for name, size in self.sizes.items()}
        turns = {name: np.full(counts[name], -1.0) for name in sorted(self.entries)}
        turns |= {name: np.arange(1.0, counts[name] + 1) for name in sorted(self.own)}
        for name in sorted(self.samplers):
            pace = _SMOOTH_PACE if beneath and name not in beneath else 1
            turns[name] = pace * np.arange(1.0, LEADING + 1)
        for name in sorted(self.jumps):
            turns[name] = np.arange(1.5, self.jumps[name].field.leading + 1)
        ranks = np.concatenate([[], *turns.values()]).argsort(kind="stable").argsort()
        return dict(
            zip(turns, np.split(ranks, np.cumsum([*map(len, turns.values())])), strict=False)
        )

    @property
    def dimension(self) -> int:
        """How many leading numbers the noise of a sample has room for."""
        return sum(map(len, self.places.values()))

    def halvings(self, name: str, h: float, *, by_axis: bool = True) -> int:
        """How often a field's grid can be halved and still have two steps in a cell of size h.

        However the cells are stretched, a step remains to a cell along each axis, if `by_axis`.
        """
        sampler = self.samplers[name]
        if sampler.method != "circulant" or not h or not sampler.grid_step:
            return 0
        spare = h / (2 * sampler.grid_step)
        if by_axis:
            spare = min(spare, h * self.steps_in_unit_size(name))
        return max(math.floor(math.log2(spare) + 1e-9), 0)

    def steps_in_unit_size(self, name: str) -> float:
        """The fewest steps of a field's grid along any axis of a cell of size 1."""
        return float(np.min(self._stretch / self.samplers[name].grid_steps))

    def gaussians_of(self, names: Iterable[str]) -> list[str]:
        """The Gaussian fields that these fields are, or rest on."""
        beneath = {self.jumps[name].gaussian if name in self.jumps else name for name in names}
        return [name for name in self.samplers if name in beneath]

    def numbers_of(self, names: Iterable[str]) -> list[str]:
        """The uncertain numbers that these fields are, or rest on."""
        beneath = {*names}
        beneath |= {n for name in beneath & self.jumps.keys() for n in self.jumps[name].numbers}
        for name in self.uncertain_means.keys() & self.gaussians_of(beneath):
            beneath |= self.uncertain_means[name].names
        return [name for name in self.numbers if name in beneath]

    def shortfalls(self, wanted: Approximation) -> list[str]:
        """Notes on the fields that are themselves no finer than a level is meant to see them."""
        keys = [
            f"fields.{name}.levy.step below {wanted.step:.2g}"
            for name, jump in self.jumps.items()
            if jump.step >= wanted.step
        ] + [
            f"fields.{name}.terms above {wanted.terms}"
            for name, sampler in self.samplers.items()
            if 0 < series_length(sampler) <= (wanted.terms or 0)
        ]
        return [
            f"The finest level sees the reference's own field, which bends the rate. Set {key}."
            for key in keys
        ]


def _tells_jumps(name: str, table: OwnFieldTable) -> bool:
    """Try a user's field once, and tell whether its samples have `level_sets`."""
    try:
        sample = OwnSample(name, table, np.random.default_rng(0).standard_normal(table.size))
    except CodeError as error:
        raise InputError(str(error)) from error.__cause__
    return sample.tells_jumps


def _require_certain(table: FieldTable, gaussian: FieldTable) -> None:
    """Refuse data for a field with an uncertain number, whose law they would change too."""
    if isinstance(gaussian, GaussianTable) and gaussian.has_uncertain_mean:
        raise InputError(
            "a field whose mean names an uncertain number or a known field cannot take data. "
            "Give the mean as a number or a formula in x, y and z."
        )
    if isinstance(table, GSLFTable) and table.numbers:
        raise InputError(
            f"a field that names an uncertain number ({', '.join(sorted(table.numbers))}) cannot "
            "take data. Give its parameters as numbers."
        )


def series_length(sampler: GaussianSampler) -> int:
    return (sampler.terms or 0) if sampler.method == "kle" else 0
