"""Fields that are a random function, the profile, of an independent Gaussian field."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices, sorted_rows
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian import GaussianField, GaussianPath, GaussianSampler, Sites
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.levy.batch import by_sample
from gslf_uq.fields.seeds import Seed, Seeds

# Far from the keys 0, 1, ... of the children that `SeedSequence.spawn` gives a user.
GAUSSIAN_STREAM, LEVY_STREAM = 2**31, 2**31 + 1


class Profile(ABC):
    """One sample of the function from the value w of the Gaussian field to that of the field."""

    @abstractmethod
    def __call__(self, w: npt.ArrayLike) -> Floats:
        """The values at w, an array of any shape."""

    @abstractmethod
    def interfaces(self, low: float, high: float, budget: int = 16) -> Floats:
        """Find where the profile jumps.

        Args:
            low, high: The range of w.
            budget: How many jumps count, the largest first, of a process with infinitely many.

        Returns:
            The sorted w in (low, high) at which it jumps.
        """

    @abstractmethod
    def stepped(self, step: float | None) -> "Profile":
        """The same sample under the step ε, or under none."""


class Profiles:
    """The profiles of a batch, which are evaluated one after another."""

    def __init__(self, profile: Callable[[int], Profile]) -> None:
        self.profile = cache(profile)

    def __call__(self, w: Floats, sample_ids: Indices) -> Floats:
        """Evaluate, at each w, the profile that `sample_ids` names."""
        return by_sample(self.profile, w, sample_ids)

    def interfaces(self, lows: Floats, highs: Floats, budget: int) -> Floats:
        """List the interfaces of each profile in its range, as rows filled up with infinity."""
        ranges = enumerate(zip(lows.tolist(), highs.tolist(), strict=True))
        found = [self.profile(k).interfaces(low, high, budget) for k, (low, high) in ranges]
        sample_ids = np.arange(len(found)).repeat([*map(len, found)])
        return sorted_rows(np.concatenate(found), sample_ids, len(found))


class JumpField(ABC):
    """A field that jumps along level sets of a Gaussian field: a GSLF or a level-set field."""

    #: How many normal numbers `profiles` takes for the most influential features of a profile.
    leading = 0

    def __init__(self, gaussian: GaussianField) -> None:
        if not isinstance(gaussian, GaussianField):
            raise InputError(f"gaussian must be a GaussianField, not {gaussian!r}.")
        self.gaussian = gaussian

    def profile(self, seed: Seed) -> Profile:
        """Draw the map from the value w of the Gaussian field to the value of this field.

        Args:
            seed: A whole number from 0 up, or a `SeedSequence`.

        Returns:
            The profile of the path that a sampler draws from this seed.
        """
        return self.profiles(Seeds.of(seed)).profile(0)

    @abstractmethod
    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        """Draw the `profile` of each seed, but for what its `leading` normal numbers decide."""

    def conditioned(
        self,
        points: npt.ArrayLike,
        values: npt.ArrayLike,
        noise: npt.ArrayLike = 0,
        particles: int | None = None,
        seed: Seed = 0,
    ) -> "JumpField":
        """Condition the field on measurements, by sequential Monte Carlo.

        Args:
            points: Where it was measured, shaped (n, d).
            values: The n measured values.
            noise: The standard deviation of a value about the field, or one for each.
            particles: The size of the ensemble that holds the law at the points.
            seed: The seed of that ensemble.

        Returns:
            The field given the measurements. Its `particle_error` is what the ensemble's finite
            size may do to any mean, in standard deviations.
        """
        return self.given(Holes.of(points, values, noise), particles, seed)

    @abstractmethod
    def given(self, holes: Holes, particles: int | None, seed: Seed) -> "JumpField":
        """Condition the field on the holes."""

    @property
    def particle_error(self) -> float:
        """What the finite number of particles may do to any mean, in standard deviations."""
        return self.gaussian.ensemble.error if self.gaussian.ensemble else 0.0

    def sampler(self, box: npt.ArrayLike, *args: Any, **options: Any) -> "JumpSampler":
        """Set up the drawing of paths on a box.

        Args:
            box, args, options: The arguments of `GaussianField.sampler`.

        Returns:
            The sampler.
        """
        return JumpSampler(self, self.gaussian.sampler(box, *args, **options))


@dataclass(frozen=True)
class JumpFieldPath:
    """One sample of a field that jumps: the function x ↦ profile(gaussian(x)).

    It takes points shaped (d or 3, n), or those of `sampler.locate`.
    """

    gaussian: GaussianPath
    profile: Profile

    def __call__(self, x: npt.ArrayLike | Sites) -> Floats:
        return self.profile(self.gaussian(x))

    def interfaces(self, budget: int = 16) -> Floats:
        """Find where the path jumps.

        Args:
            budget: How many jumps count, the largest first, of a process with infinitely many.

        Returns:
            The sorted values of the Gaussian path along whose level sets this path jumps.
        """
        return self.profile.interfaces(*self.gaussian.bounds(), budget)

    def stepped(self, step: float | None) -> "JumpFieldPath":
        """Read the Lévy path on another grid.

        Args:
            step: ε > 0 for l(ε⌊t/ε⌋), or None for l(t).

        Returns:
            The same sample under that step.
        """
        return replace(self, profile=self.profile.stepped(step))

    def truncated(self, terms: int) -> "JumpFieldPath":
        """Cut the Karhunen–Loève series of the Gaussian path.

        Args:
            terms: How many terms to keep.

        Returns:
            The same sample with those terms alone.
        """
        return replace(self, gaussian=self.gaussian.truncated(terms))


@dataclass(frozen=True)
class JumpSampler:
    """A sampler of paths of `field`; `gaussian` is the sampler of its Gaussian field."""

    field: JumpField
    gaussian: GaussianSampler

    def draw(self, seed: Seed) -> JumpFieldPath:
        """Draw one path.

        Args:
            seed: A whole number from 0 up, or a `SeedSequence`.

        Returns:
            The path, which is the same whenever this sampler gets this seed.
        """
        gaussian = self.gaussian.draw_batch(Seeds.of(seed).child(GAUSSIAN_STREAM))
        return JumpFieldPath(GaussianPath(gaussian), self.field.profile(seed))

    def locate(self, x: npt.ArrayLike) -> Sites:
        """Prepare points at which many paths are to be evaluated."""
        return self.gaussian.locate(x)


def gaussian_values(w: npt.ArrayLike) -> Floats:
    """Return `w` as an array, if it is finite."""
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
