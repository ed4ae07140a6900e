"""The Gaussian subordinated Lévy field."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import Seed, child_seed, count, generator
from gslf_uq.fields.gaussian import GaussianField
from gslf_uq.fields.jump_field import LEVY_STREAM, JumpField, JumpSampler, Profile, Profiles
from gslf_uq.fields.laws.covariance import covariance
from gslf_uq.fields.laws.joint import draw_gaussian, subordinate
from gslf_uq.fields.laws.point import PointLaw
from gslf_uq.fields.levy import LevyProcess
from gslf_uq.fields.profile import LevyProfile, LevyProfiles, checked_step
from gslf_uq.fields.seeds import Seeds
from gslf_uq.fields.transform import Transform, TransformLike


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

    def sampler(self, box: npt.ArrayLike, *args: Any, **options: Any) -> "GSLFSampler":
        """Prepare to draw paths on `box`. The arguments are those of `GaussianField.sampler`."""
        return GSLFSampler(self, self.gaussian.sampler(box, *args, **options))

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """The law of L at a point, or at each of `points` of shape (..., d).

        `method` "auto" conditions on W where the law of l(t) has a closed form, and otherwise
        inverts the characteristic function; "fourier" always inverts it.
        """
        mean, variance = self.gaussian.mean_at(points), self.gaussian.variance(points)
        return PointLaw(self.levy, self.transform, self.step, mean, variance, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """Cov(L(p), L(q)), for points of shape (..., d) that broadcast."""
        return covariance(self.levy, self.transform, self.step, self.gaussian, p, q)

    def sample(self, points: npt.ArrayLike, size: int, seed: Seed) -> Floats:
        """Exact joint draws at a few `points` of shape (n, d), as an array of shape (size, n)."""
        rng = generator(seed)
        w = draw_gaussian(self.gaussian, points, count("size", size), rng)
        return subordinate(self.levy, self.transform, self.step, w, rng)


@dataclass(frozen=True)
class GSLFSampler(JumpSampler):
    """Draws paths of a GSLF, and knows their laws, on its grid and with its terms."""

    field: GSLF

    def at(self, points: npt.ArrayLike, method: str = "auto") -> PointLaw:
        """As `GSLF.at`, for the paths of this sampler."""
        mean, variance = self.gaussian.mean_at(points), self.gaussian.variance(points)
        field = self.field
        return PointLaw(field.levy, field.transform, field.step, mean, variance, method)

    def covariance(self, p: npt.ArrayLike, q: npt.ArrayLike) -> Floats:
        """As `GSLF.covariance`, for the paths of this sampler."""
        field = self.field
        return covariance(field.levy, field.transform, field.step, self.gaussian, p, q)
