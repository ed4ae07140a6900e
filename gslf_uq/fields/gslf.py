"""The Gaussian subordinated Lévy field."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import Seed, child_seed, count, generator, require_memory
from gslf_uq.fields.ensembles.bridges import bridges_of
from gslf_uq.fields.ensembles.population import Prior, settle
from gslf_uq.fields.ensembles.subordinated import Clock, SubordinatedPopulation, stepped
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
from gslf_uq.fields.laws.joint import draw_gaussian, subordinate
from gslf_uq.fields.laws.point import PointLaw
from gslf_uq.fields.levy import LevyProcess
from gslf_uq.fields.levy.batch import JumpTable, LevyPaths
from gslf_uq.fields.levy.paths import LevyPath
from gslf_uq.fields.profile import LevyProfile, LevyProfiles, checked_step
from gslf_uq.fields.seeds import Seeds
from gslf_uq.fields.transform import Transform, TransformLike

_CLOSED_FORMS = "give laws in closed form. Draw paths instead"


class GSLF(JumpField):
    """L(x) = l(F(W(x))), after Merkle and Barth.

    Args:
        levy: the process l.
        gaussian: the field W, independent of l.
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

    def stepped(self, step: float | None) -> "GSLF":
        """The same field under the step ε, or under none."""
        field = copy.copy(self)
        field.step = checked_step(step, self.levy.resolution)
        return field

    def truncated(self, terms: int) -> "GSLF":
        """The same field with the first `terms` terms of W's Karhunen–Loève expansion."""
        field = copy.copy(self)
        field.gaussian = self.gaussian.truncated(terms)
        return field

    def profile(self, seed: Seed) -> Profile:
        """The map w ↦ l(F(w)) of the path that a sampler draws from `seed`."""
        path = self.levy.path(child_seed(seed, LEVY_STREAM))
        return LevyProfile(path, self.transform, self.step, self.levy.resolution)

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        paths = self.levy.paths(seeds.child(LEVY_STREAM), leading)
        return LevyProfiles(paths, self.transform, self.step, self.levy.resolution)

    def retimed_profiles(
        self, intensities: Floats, seeds: Seeds, leading: Floats | None
    ) -> Profiles:
        """As `profiles`, for a compound Poisson process with an intensity for each seed."""
        paths = self.levy.paths(seeds.child(LEVY_STREAM), leading)
        assert isinstance(paths, JumpTable)
        paths.intensities[:] = intensities
        return LevyProfiles(paths, self.transform, self.step, self.levy.resolution)

    def sampler(self, box: npt.ArrayLike, *args: Any, **options: Any) -> "GSLFSampler":
        """Prepare to draw paths on `box`. The arguments are those of `GaussianField.sampler`."""
        return GSLFSampler(self, self.gaussian.sampler(box, *args, **options))

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """The law of L at a point, or at each of `points` of shape (..., d).

        `method` "auto" conditions on W where the law of l(t) has a closed form, and otherwise
        inverts the characteristic function; "fourier" always inverts it.
        """
        self.gaussian.require_normal(_CLOSED_FORMS)
        mean, variance = self.gaussian.mean_at(points), self.gaussian.variance(points)
        return PointLaw(self.levy, self.transform, self.step, mean, variance, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """Cov(L(p), L(q)), for points of shape (..., d) that broadcast."""
        self.gaussian.require_normal(_CLOSED_FORMS)
        return covariance(self.levy, self.transform, self.step, self.gaussian, p, q)

    def sample(self, points: npt.ArrayLike, size: int, seed: Seed) -> Floats:
        """Exact joint draws at a few `points` of shape (n, d), as an array of shape (size, n)."""
        self.gaussian.require_normal(_CLOSED_FORMS)
        rng = generator(seed)
        w = draw_gaussian(self.gaussian, points, count("size", size), rng)
        return subordinate(self.levy, self.transform, self.step, w, rng)

    def given(self, holes: Holes, particles: int | None, seed: Seed) -> "ConditionedGSLF":
        bridges, holes = bridges_of(self.levy), holes.merged()
        bridges.check(holes)
        prior = Prior(self.gaussian, holes)
        clock = Clock(self.transform, self.step, prior)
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

    def profile(self, seed: Seed) -> Profile:
        return self.profiles(Seeds.of(seed)).profile(0)

    def profiles(self, seeds: Seeds, leading: Floats | None = None) -> Profiles:
        assert self.gaussian.ensemble is not None
        members, _ = self.gaussian.ensemble.choose(seeds.child(GAUSSIAN_STREAM))
        return self.profiles_of(members, seeds, leading)

    def profiles_of(
        self, members: Indices, seeds: Seeds, leading: Floats | None = None
    ) -> Profiles:
        """Those that go with paths of W which take these members."""
        own, given = seeds.child(LEVY_STREAM), np.empty((len(seeds), 0))
        given = given if leading is None else leading

        def path(place: int) -> LevyPath:
            times, values = self._knots[members[place]]
            return self._bridges.path(times, values, own[place], given[place])

        return LevyProfiles(LevyPaths(path), self.transform, self.step, self.levy.resolution)

    def known_part(self, member: int, w: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """At each w by itself, a draw of l as far as the knots reach, and the time that is left."""
        times = stepped(self.transform(w), self.step)
        knots = np.sort(np.hstack([self._knots[member], [[0, np.inf]] * 2]))
        following = knots[0].searchsorted(times, "right")
        return self._bridges.between(knots[:, following - 1], knots[:, following], times, rng)

    def sample(self, points: npt.ArrayLike, size: int, seed: Seed) -> Floats:
        rng, size, places = generator(seed), count("size", size), np.atleast_2d(as_points(points))
        require_memory(64.0 * len(places) * (len(places) + size), "the sample", "Lower size.")
        members, kriging = rng.integers(len(self._knots), size=size), self.gaussian.kriging
        w, scatter = kriging.of_members(places, members)[0], kriging.matrix(places)
        w += rng.multivariate_normal(0 * w[0], scatter, size, check_valid="ignore", method="eigh")
        seeds = Seeds(rng.integers(2**32, size=(size, 4), dtype=np.uint32))
        sample_ids = np.arange(size).repeat(len(places))
        return self.profiles_of(members, seeds)(w.ravel(), sample_ids).reshape(w.shape)


@dataclass(frozen=True)
class GSLFSampler(JumpSampler):
    """Draws paths of a GSLF, and knows their laws, on its grid and with its terms."""

    field: GSLF

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """As `GSLF.at`, for the paths of this sampler."""
        self.field.gaussian.require_normal(_CLOSED_FORMS)
        mean, variance = self.gaussian.mean_at(points), self.gaussian.variance(points)
        field = self.field
        return PointLaw(field.levy, field.transform, field.step, mean, variance, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """As `GSLF.covariance`, for the paths of this sampler."""
        field = self.field
        field.gaussian.require_normal(_CLOSED_FORMS)
        return covariance(field.levy, field.transform, field.step, self.gaussian, p, q)
