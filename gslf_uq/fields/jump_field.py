"""Fields that are a random function, the profile, of an independent Gaussian field."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices, members_of, sorted_rows
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import Seed, child_seed
from gslf_uq.fields.gaussian import GaussianField, GaussianPath, GaussianSampler, Sites
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.seeds import Seeds

# Far from the keys 0, 1, ... of the children that `SeedSequence.spawn` gives a user.
GAUSSIAN_STREAM, LEVY_STREAM = 2**31, 2**31 + 1


class Profile(ABC):
    """One sample of the map from the value w of the Gaussian field to the value of the field."""

    @abstractmethod
    def __call__(self, w: npt.ArrayLike) -> Floats:
        """The values at w, an array of any shape."""

    @abstractmethod
    def interfaces(self, low: float, high: float, budget: int = 16) -> Floats:
        """The sorted w in (low, high) at which the profile jumps.

        If the Lévy process has infinitely many jumps, only its `budget` largest in range count.
        """

    @abstractmethod
    def stepped(self, step: float | None) -> "Profile":
        """The same sample under the step ε, or under none."""


class Profiles:
    """The profiles of a batch, asked one after another."""

    def __init__(self, profile: Callable[[int], Profile]) -> None:
        self.profile = cache(profile)

    def __call__(self, w: Floats, sample_ids: Indices) -> Floats:
        """At each w, the value of the profile that `sample_ids` names."""
        values = np.empty(len(w))
        for sample_id, members in members_of(sample_ids):
            values[members] = self.profile(sample_id)(w[members])
        return values

    def interfaces(self, lows: Floats, highs: Floats, budget: int) -> Floats:
        """A row for each profile and its range, filled up with infinity; or one list for all."""
        ranges = enumerate(zip(lows.tolist(), highs.tolist(), strict=True))
        found = [self.profile(k).interfaces(low, high, budget) for k, (low, high) in ranges]
        sample_ids = np.arange(len(found)).repeat([*map(len, found)])
        return sorted_rows(np.concatenate(found), sample_ids, len(found))


class JumpField(ABC):
    """What a GSLF and a level-set field have in common."""

    #: How many normal numbers `profiles` takes for the most influential features of a profile.
    leading = 0

    def __init__(self, gaussian: GaussianField) -> None:
        if not isinstance(gaussian, GaussianField):
            raise InputError(f"gaussian must be a GaussianField, not {gaussian!r}.")
        self.gaussian = gaussian

    @abstractmethod
    def profile(self, seed: Seed) -> Profile:
        """The profile of the path that a sampler draws from `seed`."""

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        """The `profile` of each seed, but for what its `leading` normal numbers decide."""
        return Profiles(lambda place: self.profile(seeds[place]))

    def conditioned(
        self,
        points: npt.ArrayLike,
        values: npt.ArrayLike,
        noise: npt.ArrayLike = 0,
        particles: int | None = None,
        seed: Seed = 0,
    ) -> "JumpField":
        """This field, given `values` measured at `points` shaped (n, d), with a normal `noise`.

        The law at the points is held by `particles`, drawn from `seed`. See `particle_error`.
        """
        return self.given(Holes.of(points, values, noise), particles, seed)

    def given(self, holes: Holes, particles: int | None, seed: Seed) -> "JumpField":
        """As `conditioned`."""
        raise InputError(f"a {type(self).__name__} cannot be conditioned.")

    @property
    def particle_error(self) -> float:
        """What the finite number of particles may do to any mean, in standard deviations."""
        return self.gaussian.ensemble.error if self.gaussian.ensemble else 0.0

    def sampler(self, box: npt.ArrayLike, *args: Any, **options: Any) -> "JumpSampler":
        """Prepare to draw paths on `box`. The arguments are those of `GaussianField.sampler`."""
        return JumpSampler(self, self.gaussian.sampler(box, *args, **options))


@dataclass(frozen=True)
class JumpFieldPath:
    """One sample: x ↦ profile(gaussian(x))."""

    gaussian: GaussianPath
    profile: Profile

    def __call__(self, x: npt.ArrayLike | Sites) -> Floats:
        """The values at x, of shape (d or 3, n), or at sites from `sampler.locate`."""
        return self.profile(self.gaussian(x))

    def interfaces(self, budget: int = 16) -> Floats:
        """The values of the Gaussian path along whose level sets this path jumps."""
        low, high = self.gaussian.bounds()
        return self.profile.interfaces(low, high, budget)

    def stepped(self, step: float | None) -> "JumpFieldPath":
        """The same sample with the Lévy path under the step ε, or under none."""
        return replace(self, profile=self.profile.stepped(step))

    def truncated(self, terms: int) -> "JumpFieldPath":
        """The same sample with the first `terms` terms of the Gaussian path."""
        return replace(self, gaussian=self.gaussian.truncated(terms))


@dataclass(frozen=True)
class JumpSampler:
    """Draws paths of `field`; `gaussian` is the sampler of its Gaussian field."""

    field: JumpField
    gaussian: GaussianSampler

    def draw(self, seed: Seed) -> JumpFieldPath:
        """The path that belongs to `seed`."""
        gaussian = self.gaussian.draw(child_seed(seed, GAUSSIAN_STREAM))
        return JumpFieldPath(gaussian, self.field.profile(seed))

    def locate(self, x: npt.ArrayLike) -> Sites:
        """Prepare points at which many paths are to be evaluated."""
        return self.gaussian.locate(x)


def gaussian_values(w: npt.ArrayLike) -> Floats:
    """`w` as an array of finite numbers."""
    values = np.asarray(w, dtype=float)
    if not np.isfinite(values).all():
        raise InputError("w must be finite.")
    return values


def check_range(low: float, high: float, budget: int) -> None:
    """Guard the arguments of `Profile.interfaces`."""
    if not -np.inf < low <= high < np.inf:
        raise InputError(
            f"interfaces need a finite range of W, not [{low}, {high}]. A Gaussian path has finite "
            "bounds if its mean is a number or a bounded formula."
        )
    if not isinstance(budget, int | np.integer) or budget < 0:
        raise InputError(f"budget must be an integer ≥ 0, not {budget!r}.")
