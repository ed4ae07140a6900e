"""A study's random fields, and one realisation of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fem.sample import LevelSet, Sites
from gslf_uq.fields.equilibration import Approximation
from gslf_uq.fields.gaussian import GaussianSampler
from gslf_uq.fields.gaussian.sampler import GaussianPath
from gslf_uq.fields.jump_field import JumpField, Profile
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.study.gaussian_table import GaussianTable
from gslf_uq.study.reading import blaming
from gslf_uq.study.schema import FieldTable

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


class RandomFields:
    """The samplers of a study's fields on a box. Each field has a random stream of its own."""

    def __init__(self, tables: Mapping[str, FieldTable], box: Floats, seed: int) -> None:
        self.seed = seed
        self.samplers: dict[str, GaussianSampler] = {}
        self.jumps: dict[str, _Jump] = {}
        gaussians = {n: table for n, table in tables.items() if isinstance(table, GaussianTable)}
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
                    field = table.field(gaussians[table.gaussian].field())
                    self.jumps[name] = _Jump(field, table.gaussian, table.interface_budget)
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

    def halvings(self, name: str, h: float) -> int:
        """How often a field's grid can be halved and still have two steps in a cell of size h."""
        sampler = self.samplers[name]
        if sampler.method != "circulant" or not h or not sampler.grid_step:
            return 0
        return max(math.floor(math.log2(h / (2 * sampler.grid_step)) + 1e-9), 0)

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

    def notes(self) -> list[str]:
        return [
            f"The field {name} is interpolated from a grid of step {sampler.grid_step:.3g}, with "
            f"an error of {sampler.interpolation_error:.1%} of its standard deviation. No interval "
            f"allows for that; a smaller fields.{name}.grid_step reduces it."
            for name, sampler in self.samplers.items()
            if sampler.interpolation_error > 0.01
        ] + [
            f"The sampler of the field {name} misses up to {sampler.covariance_error:.1%} of its "
            f"variance. No interval allows for that; more fields.{name}.terms reduce it."
            for name, sampler in self.samplers.items()
            if sampler.covariance_error > 0.005
        ]


@dataclass(frozen=True)
class Realisation:
    """The fields of one sample. Each is drawn when first needed."""

    fields: RandomFields
    path: Callable[[str], GaussianPath]
    profile: Callable[[str], Profile]

    def values(self, name: str, sites: Sites) -> Floats:
        jump = self.fields.jumps.get(name)
        if jump is None:
            return _evaluate(self.path(name), sites)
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
