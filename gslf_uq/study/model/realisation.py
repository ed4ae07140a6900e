"""The fields of one sample, and the variations of it that the audit and the levels try."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import cast

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.equilibration import Approximation
from gslf_uq.fields.gaussian import sampler as gaussian
from gslf_uq.fields.gaussian.conditioning.sampler import ConditionedSampler
from gslf_uq.fields.jump_field import Profile
from gslf_uq.meshes.sample import LevelSet, Sites
from gslf_uq.study.model.fields import RandomFields, series_length


@dataclass(frozen=True)
class Realisation:
    """Each field is drawn when first needed."""

    fields: RandomFields
    numbers: Mapping[str, float]
    path: Callable[[str], gaussian.GaussianPath]
    profile: Callable[[str], Profile]
    #: Factors on the fluctuations of Gaussian fields, to try what their size does.
    gains: Mapping[str, float] = field(default_factory=dict)
    #: Functions of points that are added to them, to try extreme samples.
    shifts: Mapping[str, Callable[[Floats], Floats | float]] = field(default_factory=dict)
    #: The conditioned fields that get their kriged mean as it is between the nodes, too.
    exact_means: tuple[str, ...] = ()

    def values(self, name: str, sites: Sites) -> Floats:
        if name in self.numbers:
            return np.full(len(sites), self.numbers[name])
        if known := self.fields.known.get(name):
            return known(sites)
        if jump := self.fields.jumps.get(name):
            w = sites.bands[name] if name in sites.bands else self.values(jump.gaussian, sites)
            return self.profile(name)(w)
        values = _evaluate(path := self.path(name), sites)
        if name in self.gains:
            mean = path.centre(sites.x)
            values = mean + self.gains[name] * (values - mean)
        if name in self.exact_means:
            kriging = cast(ConditionedSampler, path.sampler).kriging.given(path.particle)
            values = (
                values + kriging.change(sites.x.T) + kriging.mean(sites.x) - path.centre(sites.x)
            )
        if name in self.fields.uncertain_means:
            values = values + self.fields.added_mean(name, self.numbers, sites)
        return values + self.shifts[name](sites.x) if name in self.shifts else values

    def level_set(self, name: str) -> LevelSet:
        jump = self.fields.jumps[name]
        levels = partial(self.profile(name).interfaces, budget=jump.table.interface_budget)
        return LevelSet(partial(self.values, jump.gaussian), levels)

    def stepped(self, name: str, step: float) -> "Realisation":
        """This sample with another Lévy step in one field."""

        def profile(other: str) -> Profile:
            return self.profile(other).stepped(step) if other == name else self.profile(other)

        return replace(self, profile=cache(profile))

    def coarsened(self, name: str) -> "Realisation":
        """This sample with half the nodes or terms in one field."""
        return replace(self, path=cache(lambda n: self.path(n).coarsened(int(n == name))))

    def approximated(self, wanted: Approximation) -> "Realisation":
        """This sample with a Lévy step and a series length, unless it is coarser as it is."""

        def path(name: str) -> gaussian.GaussianPath:
            full = self.path(name)
            terms = series_length(full.sampler)
            return full.truncated(wanted.terms) if wanted.terms and wanted.terms < terms else full

        def profile(name: str) -> Profile:
            return self.profile(name).stepped(max(wanted.step, self.fields.jumps[name].step))

        return replace(self, path=cache(path), profile=cache(profile))


def located(sampler: gaussian.GaussianSampler, sites: Sites) -> gaussian.Sites:
    """Lasting sites, prepared once for all paths of a sampler."""
    if sampler not in sites.cache:
        sites.cache[sampler] = sampler.locate(sites.x)
    return sites.cache[sampler]


def _evaluate(path: gaussian.GaussianPath, sites: Sites) -> Floats:
    if sites.base is not None and sites.base.lasting and sites.moved is not None:
        values = np.empty(len(sites))
        values[: len(sites.base)] = _evaluate(path, sites.base)
        values[sites.moved] = path(sites.x[:, sites.moved])
        return values
    return path(located(path.sampler, sites) if sites.lasting else sites.x)
