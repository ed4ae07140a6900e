"""The fields of one sample or of a batch of samples, as functions of their noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from gslf_uq.arrays import Floats, members_of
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
from gslf_uq.study.model.own_field import OwnSample

#: The random streams of one table of [fields], and any leading numbers that take their place.
type Inputs = tuple[Seeds, Floats | None]
#: Values for single normal numbers, each by the name of its table and its index there.
type Scores = Mapping[tuple[str, int], float]


@dataclass(frozen=True)
class Realisation:
    """The fields and uncertain numbers of some samples. Each field is drawn when first needed.

    Attributes:
        own: The sample of a user's field, by its name and its place in the batch.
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
    own: Callable[[str, int], OwnSample]
    place: int | None = None
    truncated: Mapping[str, GaussianPath] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, Callable[[Floats], Floats | float]] = field(default_factory=dict)
    exact_means: tuple[str, ...] = ()

    def __getitem__(self, place: int) -> "Realisation":
        if self.place is not None:
            return self
        return replace(self, numbers=_row(self.numbers, place), place=place)

    def path(self, name: str) -> GaussianPath:
        if name in self.truncated:
            return self.truncated[name]
        return self.paths(name)[self.place or 0]

    def profile(self, name: str) -> Profile:
        return self.profiles(name).profile(self.place or 0)

    def values(self, name: str, sites: Sites) -> Floats:
        """Evaluate a field, an uncertain number or a coordinate at the sites."""
        fields, labels = self.fields, sites.sample_ids.labels
        if name in self.numbers:
            return np.broadcast_to(sites.sample_ids.spread(self.numbers[name]), len(sites))
        if known := fields.known.get(name):
            return known(sites)
        if name in COORDINATES:
            return fields.coordinate(name, sites)
        if name in fields.own:
            values = np.empty(len(sites))
            groups = [(self.place or 0, slice(None))] if labels is None else members_of(labels)
            for place, members in groups:
                values[members] = self.own(name, place)(sites.x[:, members])
            return values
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
            values += mean({other: self.values(other, sites) for other in mean.names})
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
    fields: RandomFields, noise: Noise, h: float = 0.0, scores: Scores | None = None
) -> Realisation:
    """Draw the samples that belong to some noise.

    With a mesh size h, costly grids are drawn no finer than it can see. `scores` take the place
    of some of the noise.
    """

    def inputs(name: str) -> Inputs:
        seeds, phases = fields.seeding(entropy := noise.entropy(name)), noise.phases
        leading = None if noise.leading is None else noise.leading[:, fields.places[name]]
        return seeds if phases is None else DeformedSeeds(entropy, phases=phases), leading

    return realise(fields, inputs, h, scores)


def realise(
    fields: RandomFields,
    inputs: Callable[[str], Inputs],
    h: float = 0.0,
    scores: Scores | None = None,
) -> Realisation:
    """Build samples from the inputs of each table. The other arguments are those of `draw`."""

    @cache
    def normals(name: str) -> Floats:
        seeds, rows = inputs(name)
        rows = np.empty((len(seeds), 0)) if rows is None else rows
        if rest := fields.sizes[name] - rows.shape[1]:
            rows = np.hstack([rows, [rng.standard_normal(rest) for rng in seeds.generators()]])
        for (table, k), score in (scores or {}).items():
            if table == name:
                rows[:, k] = score
        return rows

    @cache
    def paths(name: str) -> GaussianPaths:
        sampler = fields.samplers[name].coarsened(fields.halvings(name, h))
        return sampler.draw_batch(*inputs(name))

    def profiles(name: str) -> Profiles:
        jump, (own, given) = fields.jumps[name], inputs(name)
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

    def own_sample(name: str, place: int) -> OwnSample:
        return OwnSample(name, fields.own[name], normals(name)[place])

    numbers: dict[str, Floats] = {}
    for name, entries in fields.entries.items():
        numbers |= zip(entries, fields.numbers[entries[0]](normals(name).T.copy()), strict=True)
    return Realisation(fields, numbers, paths, cache(profiles), cache(own_sample))


def _row(numbers: Mapping[str, Floats], place: int) -> dict[str, float]:
    return {name: float(values[place]) for name, values in numbers.items()}


def _located(sampler: GaussianSampler, sites: Sites) -> Any:
    """Lasting sites, prepared once for all paths of a sampler."""
    if sampler not in sites.cache:
        sites.cache[sampler] = sampler.locate(sites.x)
    return sites.cache[sampler]
