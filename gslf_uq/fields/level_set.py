"""The Gaussian level-set field."""

from functools import partial

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import numbers
from gslf_uq.fields.ensembles.facies import FaciesPopulation, likelihoods
from gslf_uq.fields.ensembles.population import Prior, settle
from gslf_uq.fields.gaussian import GaussianField
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.jump_field import JumpField, Profile, Profiles, check_range, gaussian_values
from gslf_uq.fields.seeds import Seed, Seeds


class LevelSetField(JumpField):
    """The field that equals values[i] where levels[i − 1] ≤ W < levels[i].

    Args:
        gaussian: The field W.
        levels: n numbers that rise strictly.
        values: n + 1 numbers. The first holds below all levels, and the last above them.
    """

    def __init__(
        self, gaussian: GaussianField, levels: npt.ArrayLike, values: npt.ArrayLike
    ) -> None:
        super().__init__(gaussian)
        self._profile = Staircase(levels, values)
        self.levels, self.values = self._profile.levels, self._profile.values

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        return _AllAlike(lambda _: self._profile)

    def given(self, holes: Holes, particles: int | None, seed: Seed) -> "LevelSetField":
        likelihoods(holes[holes.noise == 0], self.values)
        prior = Prior(self.gaussian, holes.merged())
        table = likelihoods(prior.holes, self.values)
        population = partial(FaciesPopulation, prior, self.levels, table)
        gaussian, _ = settle(self.gaussian, prior, population, particles, seed)
        return LevelSetField(gaussian, self.levels, self.values)


class _AllAlike(Profiles):
    def __call__(self, w: Floats, sample_ids: Indices) -> Floats:
        return self.profile(0)(w)

    def interfaces(self, lows: Floats, highs: Floats, budget: int) -> Floats:
        return self.profile(0).interfaces(lows.min(), highs.max(), budget)


class Staircase(Profile):
    """The profile of a level-set field."""

    def __init__(self, levels: npt.ArrayLike, values: npt.ArrayLike) -> None:
        self.levels = numbers("levels", levels)
        self.values = numbers("values", values)
        if (np.diff(self.levels) <= 0).any():
            raise InputError(f"levels must rise strictly, but are {self.levels.tolist()}.")
        if self.values.size != self.levels.size + 1:
            raise InputError(
                f"values must have one entry more than levels, for the bands below, between and "
                f"above them: {self.levels.size + 1}, not {self.values.size}."
            )

    def __call__(self, w: npt.ArrayLike) -> Floats:
        return self.values[self.levels.searchsorted(gaussian_values(w), side="right")]

    def interfaces(self, low: float, high: float, budget: int = 16) -> Floats:
        check_range(low, high, budget)
        return self.levels[(self.levels > low) & (self.levels < high) & (np.diff(self.values) != 0)]

    def stepped(self, step: float | None) -> Profile:
        return self
