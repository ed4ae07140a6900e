"""The fields of a batch of samples, as functions of their noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.conditioning.sampler import ConditionedPaths
from gslf_uq.fields.gaussian.sampler import GaussianPaths
from gslf_uq.fields.gradual_deformation import DeformedSeeds
from gslf_uq.fields.gslf import GSLF, ConditionedGSLF
from gslf_uq.fields.jump_field import Profile, Profiles
from gslf_uq.fields.seeds import Seeds
from gslf_uq.meshes.sample import LevelSet, Sites
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.study.file.jump_table import GSLFTable
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.realisation import Realisation, located


@dataclass(frozen=True)
class Batch:
    """Each field is drawn when first needed. Sites name the sample that is wanted at each."""

    fields: RandomFields
    numbers: Mapping[str, Floats]
    paths: Callable[[str], GaussianPaths]
    profiles: Callable[[str], Profiles]

    def __getitem__(self, place: int) -> Realisation:
        return Realisation(
            self.fields,
            _row(self.numbers, place),
            lambda name: self.paths(name)[place],
            lambda name: self.profiles(name).profile(place),
        )

    def values(self, name: str, sites: Sites) -> Floats:
        sample_ids = sites.sample_ids
        assert sample_ids.labels is not None
        if name in self.numbers:
            return sample_ids.spread(self.numbers[name])
        if known := self.fields.known.get(name):
            return known(sites)
        if jump := self.fields.jumps.get(name):
            w = sites.bands[name] if name in sites.bands else self.values(jump.gaussian, sites)
            return self.profiles(name)(w, sample_ids.labels)
        values = _evaluate(self.paths(name), sites)
        if mean := self.fields.uncertain_means.get(name):
            numbers = {
                n: sample_ids.spread(self.numbers[n]) for n in mean.names & self.numbers.keys()
            }
            values += self.fields.added_mean(name, numbers, sites)
        return values

    def level_set(self, name: str) -> LevelSet:
        jump = self.fields.jumps[name]
        levels = partial(self.profiles(name).interfaces, budget=jump.table.interface_budget)
        return LevelSet(partial(self.values, jump.gaussian), levels)

    def coarsened(self, fine_h: float, coarse_h: float) -> "Batch":
        """These samples, drawn for `fine_h`, with the law of those drawn for `coarse_h`."""
        halvings = self.fields.halvings
        more = {n: halvings(n, coarse_h) - halvings(n, fine_h) for n in self.fields.samplers}
        if not any(more.values()):
            return self
        return replace(self, paths=cache(lambda name: self.paths(name).coarsened(more[name])))


def draw(
    fields: RandomFields, noise: Noise, h: float = 0.0, scores: Mapping[str, float] | None = None
) -> Batch:
    """With a mesh size h, costly grids are drawn no finer than it can see.

    `scores` take the place of the noise of some uncertain numbers.
    """

    def leading(name: str) -> Floats | None:
        return None if noise.leading is None else noise.leading[:, fields.places[name]]

    def seeds(name: str) -> Seeds:
        entropy = noise.entropy(name)
        return (
            Seeds(entropy) if noise.phases is None else DeformedSeeds(entropy, phases=noise.phases)
        )

    def score(name: str) -> Floats:
        if scores and name in scores:
            return np.full(len(noise), scores[name])
        if (given := leading(name)) is not None:
            return given[:, 0]
        return np.array([rng.standard_normal() for rng in seeds(name).generators()])

    @cache
    def paths(name: str) -> GaussianPaths:
        sampler = fields.samplers[name].coarsened(fields.halvings(name, h))
        return sampler.draw_batch(seeds(name), leading(name))

    def profiles(name: str) -> Profiles:
        jump, own, given = fields.jumps[name], seeds(name), leading(name)
        if isinstance(jump.field, ConditionedGSLF):
            beneath = cast(ConditionedPaths, paths(jump.gaussian))
            return jump.field.profiles_of(beneath.particles, own, given)
        if not jump.numbers:
            return jump.field.profiles(own, given)
        assert isinstance(jump.table, GSLFTable) and isinstance(jump.field, GSLF)
        if (intensities := jump.table.intensities(numbers)) is not None:
            return jump.field.retimed_profiles(intensities, own, given)

        def profile(place: int) -> Profile:
            field, row = jump.given(_row(numbers, place)), None if given is None else given[[place]]
            return field.profiles(own.only(place), row).profile(0)

        return Profiles(profile)

    numbers = {name: law(score(name)) for name, law in fields.numbers.items()}
    return Batch(fields, numbers, paths, cache(profiles))


def _row(numbers: Mapping[str, Floats], place: int) -> dict[str, float]:
    return {name: float(values[place]) for name, values in numbers.items()}


def _evaluate(paths: GaussianPaths, sites: Sites) -> Floats:
    sample_ids = sites.sample_ids.labels
    assert sample_ids is not None
    if sites.base is not None and sites.moved is not None:
        values = np.empty(len(sites))
        values[: len(sites.base)] = _evaluate(paths, sites.base)
        values[sites.moved] = paths(sites.x[:, sites.moved], sample_ids[sites.moved])
        return values
    if sites.original is None:
        return paths(sites.x, sample_ids)
    return paths.at(located(paths.sampler, sites.original)).ravel()
