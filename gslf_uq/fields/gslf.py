"""The Gaussian subordinated Lévy field."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import count, require_memory
from gslf_uq.fields.ensembles.bridges import bridges_of
from gslf_uq.fields.ensembles.population import Prior, settle
from gslf_uq.fields.ensembles.subordinated import SubordinatedPopulation, TimeChange
from gslf_uq.fields.gaussian import GaussianField
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.field import ConditionedField
from gslf_uq.fields.gaussian.points import as_points
from gslf_uq.fields.jump_field import (
    GAUSSIAN_STREAM,
    LEVY_STREAM,
    JumpField,
    JumpSampler,
    Profile,
    Profiles,
)
from gslf_uq.fields.laws.covariance import covariance
from gslf_uq.fields.laws.point import PointLaw
from gslf_uq.fields.levy import LevyProcess
from gslf_uq.fields.levy.batch import JumpTable, LevyPaths
from gslf_uq.fields.levy.paths import LevyPath, stepped
from gslf_uq.fields.profile import LevyProfile, LevyProfiles
from gslf_uq.fields.seeds import Seed, Seeds
from gslf_uq.fields.subordination import Subordination, checked_step
from gslf_uq.fields.transform import Transform, TransformLike

_CLOSED_FORMS = "give laws in closed form. Draw paths instead"


class GSLF(JumpField):
    """The Gaussian subordinated Lévy field L(x) = l(F(W(x))) of Merkle and Barth.

    Args:
        levy: The process l.
        gaussian: The field W, independent of l.
        transform: F ≥ 0, a formula in `w` or a function of an array.
        step: ε > 0 replaces l(t) by l(ε⌊t/ε⌋), in the paths and in the laws.
    """

    def __init__(
        self,
        levy: LevyProcess,
        gaussian: GaussianField,
        transform: TransformLike,
        step: float | None = None,
    ) -> None:
        if not isinstance(levy, LevyProcess):
            raise InputError(f"levy must be a Lévy process, such as Poisson(5), not {levy!r}.")
        super().__init__(gaussian)
        self.levy, self.leading = levy, levy.leading
        self.transform = transform if isinstance(transform, Transform) else Transform(transform)
        self.step = checked_step(step, levy.resolution)

    def __repr__(self) -> str:
        return f"GSLF({self.levy}, {self.gaussian}, {self.transform.source!r}, step={self.step})"

    @property
    def _rule(self) -> Subordination:
        return Subordination(self.levy, self.transform, self.step)

    def stepped(self, step: float | None) -> "GSLF":
        """Read the Lévy process on another grid.

        Args:
            step: ε > 0 for l(ε⌊t/ε⌋), or None for l(t).

        Returns:
            The same field under that step.
        """
        field = copy.copy(self)
        field.step = checked_step(step, self.levy.resolution)
        return field

    def truncated(self, terms: int) -> "GSLF":
        """Cut the Karhunen–Loève series of W, which needs a given eigenbasis.

        Args:
            terms: How many terms to keep.

        Returns:
            The same field with those terms alone.
        """
        field = copy.copy(self)
        field.gaussian = self.gaussian.truncated(terms)
        return field

    def profile(self, seed: Seed) -> Profile:
        # Setting up a batch would take as long as drawing the path.
        return LevyProfile(self.levy.path(Seeds.of(seed).child(LEVY_STREAM)[0]), self._rule)

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        return LevyProfiles(self.levy.paths(seeds.child(LEVY_STREAM), leading), self._rule)

    def retimed_profiles(
        self, intensities: Floats, seeds: Seeds, leading: Floats | None
    ) -> Profiles:
        """Draw the profiles of a compound Poisson process that has an intensity for each seed."""
        paths = self.levy.paths(seeds.child(LEVY_STREAM), leading)
        assert isinstance(paths, JumpTable)
        paths.intensities[:] = intensities
        return LevyProfiles(paths, self._rule)

    def sampler(self, box: npt.ArrayLike, *args: Any, **options: Any) -> "GSLFSampler":
        return GSLFSampler(self, self.gaussian.sampler(box, *args, **options))

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """Find the law of L at points.

        Args:
            points: One point, or many shaped (..., d).
            method: "auto" conditions on W where the law of l(t) has a closed form, and otherwise
                inverts the characteristic function. "fourier" always inverts it.

        Returns:
            The law, or an array of laws shaped (...).
        """
        self.gaussian.require_normal(_CLOSED_FORMS)
        return PointLaw(self._rule, self.gaussian, points, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """Compute the covariance of pairs of points.

        Args:
            p, q: Points shaped (..., d), which broadcast.

        Returns:
            Cov(L(p), L(q)), shaped (...).
        """
        self.gaussian.require_normal(_CLOSED_FORMS)
        return covariance(self._rule, self.gaussian, p, q)

    def sample(self, points: npt.ArrayLike, size: int, seed: Seed) -> Floats:
        """Draw from the exact joint law at a few points.

        Args:
            points: Shaped (n, d).
            size: How many draws.
            seed: A whole number from 0 up, or a `SeedSequence`.

        Returns:
            The draws, shaped (size, n).
        """
        rng, size, places = Seeds.of(seed).generator(), count("size", size), as_points(points)
        need = 64.0 * len(places) * (len(places) + size)
        require_memory(need, "the joint sample", "Lower size, or use a sampler for many points.")
        return self._sample(places, size, rng)

    def _sample(self, points: Floats, size: int, rng: np.random.Generator) -> Floats:
        self.gaussian.require_normal(_CLOSED_FORMS)
        if points.ndim != 2:
            raise InputError(f"points must have the shape (n, d), not {points.shape}.")
        variances, axes = np.linalg.eigh(self.gaussian.covariance(points[:, None], points))
        if variances.min(initial=0) < -1e-8 * variances.max(initial=0):
            raise InputError("the covariance is not positive definite at these points.")
        root = axes * np.sqrt(np.maximum(variances, 0))
        w = self.gaussian.mean_at(points) + rng.standard_normal((size, len(points))) @ root.T
        return self._rule.sample(w, rng)

    def given(self, holes: Holes, particles: int | None, seed: Seed) -> "ConditionedGSLF":
        bridges, holes = bridges_of(self.levy), holes.merged()
        bridges.check(holes)
        prior = Prior(self.gaussian, holes)
        clock = TimeChange(self.transform, self.step, prior)
        population = partial(SubordinatedPopulation, prior, clock, bridges)
        gaussian, state = settle(self.gaussian, prior, population, particles, seed)
        return ConditionedGSLF(self, gaussian, state[1:].transpose(2, 0, 1).copy())


class ConditionedGSLF(GSLF):
    """A GSLF given measurements. W and l then depend on each other, through a common member.

    `knots` has, for each member, the times and the values of l at the holes.
    """

    gaussian: ConditionedField

    def __init__(self, prior: GSLF, gaussian: ConditionedField, knots: Floats) -> None:
        super().__init__(prior.levy, gaussian, prior.transform, prior.step)
        self._knots, self._bridges = knots, bridges_of(prior.levy)
        self.leading *= self._bridges.counts

    def stepped(self, step: float | None) -> GSLF:
        raise InputError("choose the step of a GSLF before it is conditioned.")

    profile = JumpField.profile

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        assert self.gaussian.ensemble is not None
        members, _ = self.gaussian.ensemble.choose(seeds.child(GAUSSIAN_STREAM))
        return self.profiles_of(members, seeds, leading)

    def profiles_of(
        self, members: Indices, seeds: Seeds, leading: Floats | None = None
    ) -> Profiles:
        """Draw the profiles that go with paths of W which take these members."""
        own, given = seeds.child(LEVY_STREAM), np.empty((len(seeds), 0))
        given = given if leading is None else leading

        def path(place: int) -> LevyPath:
            times, values = self._knots[members[place]]
            return self._bridges.path(times, values, own[place], given[place])

        return LevyProfiles(LevyPaths(path), self._rule)

    def known_part(self, member: int, w: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw l at each w by itself, as far as the knots reach. Return also the time left."""
        times = stepped(self.transform(w), self.step)
        knots = np.sort(np.hstack([self._knots[member], [[0, np.inf]] * 2]))
        following = knots[0].searchsorted(times, "right")
        return self._bridges.between(knots[:, following - 1], knots[:, following], times, rng)

    def _sample(self, points: Floats, size: int, rng: np.random.Generator) -> Floats:
        places = np.atleast_2d(points)
        members, kriging = rng.integers(len(self._knots), size=size), self.gaussian.kriging
        w, scatter = kriging.of_members(places, members)[0], kriging.matrix(places)
        w += rng.multivariate_normal(0 * w[0], scatter, size, check_valid="ignore", method="eigh")
        seeds = Seeds(rng.integers(2**32, size=(size, 4), dtype=np.uint32))
        sample_ids = np.arange(size).repeat(len(places))
        return self.profiles_of(members, seeds)(w.ravel(), sample_ids).reshape(w.shape)


@dataclass(frozen=True)
class GSLFSampler(JumpSampler):
    """A sampler of paths of a GSLF, which knows their laws on its grid and with its terms."""

    field: GSLF

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """Find the law of this sampler's paths, with the arguments of `GSLF.at`."""
        self.field.gaussian.require_normal(_CLOSED_FORMS)
        return PointLaw(self.field._rule, self.gaussian, points, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """Compute the covariance of this sampler's paths, as `GSLF.covariance` does."""
        self.field.gaussian.require_normal(_CLOSED_FORMS)
        return covariance(self.field._rule, self.gaussian, p, q)
