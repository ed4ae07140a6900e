"""The fields of one sample or of a batch of samples, as functions of their noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.equilibration import Approximation
from gslf_uq.fields.gaussian.conditioning.sampler import ConditionedPaths, ConditionedSampler
from gslf_uq.fields.gaussian.sampler import GaussianPath, GaussianPaths, GaussianSampler
from gslf_uq.fields.gradual_deformation import DeformedSeeds
from gslf_uq.fields.gslf import GSLF, ConditionedGSLF
from gslf_uq.fields.jump_field import Profile, Profiles
from gslf_uq.fields.seeds import Seeds
from gslf_uq.meshes.sample import LevelSet, Sites
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.study.file.jump_table import GSLFTable
from gslf_uq.study.model.fields import COORDINATES, RandomFields, series_length


@dataclass(frozen=True)
class Realisation:
    """The fields and uncertain numbers of some samples. Each field is drawn when first needed.

    Attributes:
        place: The one sample that is meant. Without it, sites name the sample wanted at each.
        truncated: Shorter series, in the place of that sample's own.
        gains: Factors on the fluctuations of Gaussian fields, to try what their size does.
        shifts: Functions of points that are added to them, to try extreme samples.
        exact_means: The conditioned fields that get their kriged mean between the nodes too.
    """

    fields: RandomFields
    numbers: Mapping[str, PerSample]
    paths: Callable[[str], GaussianPaths]
    profiles: Callable[[str], Profiles]
    place: int | None = None
    truncated: Mapping[str, GaussianPath] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, Callable[[Floats], Floats | float]] = field(default_factory=dict)
    exact_means: tuple[str, ...] = ()

    def __getitem__(self, place: int) -> "Realisation":
        if self.place is not None:
            return self
        return Realisation(self.fields, _row(self.numbers, place), self.paths, self.profiles, place)

    def path(self, name: str) -> GaussianPath:
        if name in self.truncated:
            return self.truncated[name]
        return self.paths(name)[self.place or 0]

    def profile(self, name: str) -> Profile:
        return self.profiles(name).profile(self.place or 0)

    def values(self, name: str, sites: Sites) -> Floats:
        """Evaluate a field or an uncertain number at the sites."""
        fields, labels = self.fields, sites.sample_ids.labels
        if name in self.numbers:
            return np.full(len(sites), sites.sample_ids.spread(self.numbers[name]))
        if known := fields.known.get(name):
            return known(sites)
        if jump := fields.jumps.get(name):
            w = sites.bands[name] if name in sites.bands else self.values(jump.gaussian, sites)
            return self.profile(name)(w) if labels is None else self.profiles(name)(w, labels)
        values = self._gaussian(name, sites)
        if name in self.gains:
            centre = self.path(name).centre(sites.x)
            values = centre + self.gains[name] * (values - centre)
        if name in self.exact_means:
            path = self.path(name)
            kriging = cast(ConditionedSampler, path.sampler).kriging.given(path.member)
            values += kriging.change(sites.x.T) + kriging.mean(sites.x) - path.centre(sites.x)
        if mean := fields.uncertain_means.get(name):
            known_or_numbers = {n: self.values(n, sites) for n in mean.names - {*COORDINATES}}
            values += mean(known_or_numbers | dict(zip(COORDINATES, sites.x, strict=False)))
        return values + self.shifts[name](sites.x) if name in self.shifts else values

    def _gaussian(self, name: str, sites: Sites) -> Floats:
        base, moved = sites.base, sites.moved
        if base is not None and moved is not None and (base.lasting or base.original is not None):
            values = np.empty(len(sites))
            values[: len(base)] = self._gaussian(name, base)
            new = Sites(sites.x[:, moved], moved, sample_ids=sites.sample_ids[moved])
            values[moved] = self._gaussian(name, new)
            return values
        if (labels := sites.sample_ids.labels) is None:
            path = self.path(name)
            return path(_located(path.sampler, sites) if sites.lasting else sites.x)
        paths = self.paths(name)
        if sites.original is None:
            return paths(sites.x, labels)
        return paths.at(_located(paths.sampler, sites.original)).ravel()

    def level_set(self, name: str) -> LevelSet:
        """The Gaussian field beneath a jump field, with the levels at which that jumps."""
        jump = self.fields.jumps[name]
        profiles = self.profiles(name) if self.place is None else self.profile(name)
        levels = partial(profiles.interfaces, budget=jump.table.interface_budget)
        return LevelSet(partial(self.values, jump.gaussian), levels)

    def stepped(self, steps: Mapping[str, float]) -> "Realisation":
        """The same samples with other Lévy steps in some fields."""

        def profiles(name: str) -> Profiles:
            own = self.profiles(name)
            return Profiles(lambda k: own.profile(k).stepped(steps[name])) if name in steps else own

        return replace(self, profiles=cache(profiles))

    def coarsened(self, halvings: Mapping[str, int]) -> "Realisation":
        """The same samples with the nodes or terms of some Gaussian fields halved so often."""
        if not any(halvings.values()):
            return self
        return replace(self, paths=cache(lambda n: self.paths(n).coarsened(halvings.get(n, 0))))

    def approximated(self, wanted: Approximation) -> "Realisation":
        """This sample with a Lévy step and a series length, unless it is coarser as it is."""
        steps = {name: max(wanted.step, jump.step) for name, jump in self.fields.jumps.items()}
        truncated = {
            name: self.path(name).truncated(wanted.terms)
            for name, sampler in self.fields.samplers.items()
            if wanted.terms and wanted.terms < series_length(sampler)
        }
        return replace(self.stepped(steps), truncated=truncated)


def draw(
    fields: RandomFields, noise: Noise, h: float = 0.0, scores: Mapping[str, float] | None = None
) -> Realisation:
    """Draw the samples that belong to some noise.

    With a mesh size h, costly grids are drawn no finer than it can see. `scores` take the place
    of the noise of some uncertain numbers.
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
            return jump.field.profiles_of(beneath.members, own, given)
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
    return Realisation(fields, numbers, paths, cache(profiles))


def _row(numbers: Mapping[str, Floats], place: int) -> dict[str, float]:
    return {name: float(values[place]) for name, values in numbers.items()}


def _located(sampler: GaussianSampler, sites: Sites) -> Any:
    """Lasting sites, prepared once for all paths of a sampler."""
    if sampler not in sites.cache:
        sites.cache[sampler] = sampler.locate(sites.x)
    return sites.cache[sampler]
