"""A study's random fields, and one realisation of them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fem.sample import LevelSet, Sites
from gslf_uq.fields.equilibration import Approximation
from gslf_uq.fields.gaussian import GaussianSampler
from gslf_uq.fields.gaussian.sampler import GaussianPath
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.jump_field import JumpField, Profile
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.study.file.gaussian_table import GaussianTable
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import FieldTable

# The variables of formulas, and the arrays that stand beside the fields in ParaView files.
_RESERVED = ("x", "y", "z", "pi", "solution", "coefficient", "darcy_flux", "indicator", "region")


@dataclass(frozen=True)
class _Jump:
    field: JumpField
    gaussian: str
    budget: int

    @property
    def step(self) -> float:
        """Of the Lévy path; 0 for an exact one."""
        return getattr(self.field, "step", None) or 0.0

    @property
    def is_erratic(self) -> bool:
        """Whether it changes between any two points, so that no mesh can follow all of it."""
        return isinstance(self.field, GSLF) and self.field.levy.jump_rate == math.inf


class RandomFields:
    """The samplers of a study's fields on a box. Each field has a random stream of its own.

    `stretch` is the length of a typical cell along each axis, in units of the mesh size h.
    """

    def __init__(
        self, tables: Mapping[str, FieldTable], box: Floats, seed: int, stretch: Floats
    ) -> None:
        self.seed, self._stretch = seed, stretch
        self.samplers: dict[str, GaussianSampler] = {}
        self.jumps: dict[str, _Jump] = {}
        gaussians = {n: table for n, table in tables.items() if isinstance(table, GaussianTable)}
        self.gaussians = {name: table.field() for name, table in gaussians.items()}
        for name, table in tables.items():
            with blaming(f"fields.{name}"):
                if not name.isidentifier() or name in _RESERVED:
                    raise InputError(
                        "a field's name must be a word that a formula can use, and none of "
                        f"{', '.join(_RESERVED)}."
                    )
                if isinstance(table, GaussianTable):
                    self.samplers[name] = table.build_sampler(box)
                elif table.gaussian in gaussians:
                    jumping = table.field(self.gaussians[table.gaussian])
                    self.jumps[name] = _Jump(jumping, table.gaussian, table.interface_budget)
                else:
                    raise InputError(unknown("Gaussian field", table.gaussian, gaussians))

    def draw(self, index: int, h: float = 0.0) -> "Realisation":
        """Sample `index`. With a mesh size h, costly grids are drawn no finer than it can see."""

        def path(name: str) -> GaussianPath:
            sampler = self.samplers[name].coarsened(self.halvings(name, h))
            return sampler.draw(stream(self.seed, index, name))

        def profile(name: str) -> Profile:
            return self.jumps[name].field.profile(stream(self.seed, index, name))

        return Realisation(self, cache(path), cache(profile))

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

    def shortfalls(self, wanted: Approximation) -> list[str]:
        """Notes on the fields that are themselves no finer than a level is meant to see them."""
        keys = [
            f"fields.{name}.levy.step below {wanted.step:.2g}"
            for name, jump in self.jumps.items()
            if jump.step >= wanted.step
        ] + [
            f"fields.{name}.terms above {wanted.terms}"
            for name, sampler in self.samplers.items()
            if 0 < _series_length(sampler) <= (wanted.terms or 0)
        ]
        return [
            f"The finest level sees the reference's own field, which bends the rate. Set {key}."
            for key in keys
        ]


@dataclass(frozen=True)
class Realisation:
    """The fields of one sample. Each is drawn when first needed."""

    fields: RandomFields
    path: Callable[[str], GaussianPath]
    profile: Callable[[str], Profile]
    #: Factors on the fluctuations of Gaussian fields, to try what their size does.
    gains: Mapping[str, float] = field(default_factory=dict)
    #: Constants that are added to them, to try extreme samples.
    shifts: Mapping[str, float] = field(default_factory=dict)

    def values(self, name: str, sites: Sites) -> Floats:
        jump = self.fields.jumps.get(name)
        if jump is None:
            values = _evaluate(self.path(name), sites)
            if name in self.gains:
                mean = self.fields.samplers[name].mean_at(sites.x.T)
                values = mean + self.gains[name] * (values - mean)
            return values + self.shifts[name] if name in self.shifts else values
        w = sites.bands[name] if name in sites.bands else self.values(jump.gaussian, sites)
        return self.profile(name)(w)

    def level_set(self, name: str) -> LevelSet:
        jump = self.fields.jumps[name]
        levels = partial(self.profile(name).interfaces, budget=jump.budget)
        return LevelSet(partial(self.values, jump.gaussian), levels)

    def coarsened(self, fine_h: float, coarse_h: float) -> "Realisation":
        """This sample, drawn for `fine_h`, with the law of one that is drawn for `coarse_h`."""

        def path(name: str) -> GaussianPath:
            halvings = self.fields.halvings(name, coarse_h) - self.fields.halvings(name, fine_h)
            return self.path(name).coarsened(halvings)

        return Realisation(self.fields, cache(path), self.profile)

    def stepped(self, name: str, step: float) -> "Realisation":
        """This sample with another Lévy step in one field."""

        def profile(other: str) -> Profile:
            return self.profile(other).stepped(step) if other == name else self.profile(other)

        return replace(self, profile=cache(profile))

    def approximated(self, wanted: Approximation) -> "Realisation":
        """This sample with a Lévy step and a series length, unless it is coarser as it is."""

        def path(name: str) -> GaussianPath:
            full = self.path(name)
            terms = _series_length(full.sampler)
            return full.truncated(wanted.terms) if wanted.terms and wanted.terms < terms else full

        def profile(name: str) -> Profile:
            return self.profile(name).stepped(max(wanted.step, self.fields.jumps[name].step))

        return Realisation(self.fields, cache(path), cache(profile))


def _series_length(sampler: GaussianSampler) -> int:
    return (sampler.terms or 0) if sampler.method == "kle" else 0


def _evaluate(path: GaussianPath, sites: Sites) -> Floats:
    if sites.base is not None and sites.base.lasting and sites.moved is not None:
        values = np.empty(len(sites))
        values[: len(sites.base)] = _evaluate(path, sites.base)
        values[sites.moved] = path(sites.x[:, sites.moved])
        return values
    if not sites.lasting:
        return path(sites.x)
    if path.sampler not in sites.cache:
        sites.cache[path.sampler] = path.sampler.locate(sites.x)
    return path(sites.cache[path.sampler])
