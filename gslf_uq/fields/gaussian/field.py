"""The Gaussian random field, before and after measurements."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.choice import Options, build_sampler
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging
from gslf_uq.fields.gaussian.conditioning.ensemble import Ensemble
from gslf_uq.fields.gaussian.conditioning.reach import within_reach
from gslf_uq.fields.gaussian.conditioning.sampler import ConditionedSampler
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.mean import Mean, MeanLike
from gslf_uq.fields.gaussian.points import Box, as_pairs, as_points, as_rows
from gslf_uq.fields.gaussian.resolution import GridStep
from gslf_uq.fields.gaussian.sampler import GaussianSampler


class GaussianField:
    """The Gaussian field W with a given covariance, or eigenbasis, and mean.

    `mean` is a number, a formula in x, y and z, or a callable of points shaped (d, n).
    """

    #: Set if the field is conditioned through one that jumps, and so is a mixture.
    ensemble: Ensemble | None = None

    def __init__(self, covariance: Covariance, mean: MeanLike = 0) -> None:
        if not isinstance(covariance, Covariance):
            raise InputError(
                f"covariance must be a model such as Matern(...), not {covariance!r}. Wrap a "
                "function of your own in CustomCovariance."
            )
        self.model, self.mean = covariance, mean
        self._mean = Mean(mean)

    def __repr__(self) -> str:
        return f"GaussianField({self.model!r}, mean={self.mean!r})"

    def mean_at(self, p: ArrayLike) -> Floats:
        """E W(p), for points shaped (..., d)."""
        p = as_points(p)
        return np.full(p[..., 0].size, self._mean(as_rows(p))).reshape(p.shape[:-1])

    def variance(self, p: ArrayLike) -> Floats:
        """Var W(p), for points shaped (..., d)."""
        return self.model.variance(as_points(p))

    def covariance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Cov(W(p), W(q)), for points shaped (..., d)."""
        return self.model.covariance(*as_pairs(p, q))

    def increment_variance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Var(W(p) − W(q)), accurate also for points that nearly coincide."""
        return self.model.increment_variance(*as_pairs(p, q))

    def truncated(self, terms: int) -> "GaussianField":
        """The field of the first `terms` terms of a given eigenbasis."""
        if not isinstance(self.model, Basis):
            raise InputError(
                "terms can cut only a field with a given eigenbasis. The computed one depends on "
                "the box: use sampler(box, terms=...), which has the moments of what it draws."
            )
        return GaussianField(self.model.truncated(terms), self.mean)

    def conditioned(
        self, points: ArrayLike, values: ArrayLike, noise: ArrayLike = 0
    ) -> "ConditionedField":
        """This field, given `values` measured at `points` shaped (n, d).

        `noise` is the standard deviation of a value about the field, or one for each. It is no
        part of a path.
        """
        return self.given(Holes.of(points, values, noise))

    def given(self, holes: Holes, ensemble: Ensemble | None = None) -> "ConditionedField":
        """As `conditioned`. With an `ensemble`, each path takes the values of one of its rows."""
        return ConditionedField(self.model, self.mean, holes if ensemble else holes.merged(), ensemble)

    def require_normal(self, purpose: str) -> None:
        if self.ensemble:
            raise InputError(
                "this Gaussian field is already conditioned through a field that jumps, so its law "
                f"is no longer normal, and it cannot {purpose}."
            )

    def sampler(
        self,
        box: ArrayLike,
        grid_step: GridStep | None = None,
        method: str = "auto",
        terms: int | None = None,
        variance_fraction: float | None = None,
        tolerance: float | None = None,
    ) -> GaussianSampler:
        """Set up the drawing of paths on `box`, which is [[lows], [highs]].

        `method` is "auto", "circulant", "kle" or "low_rank". Paths are multilinear on a grid with
        steps of at most `grid_step`, which may give one for each axis, or with a root-mean-square
        interpolation error of at most `tolerance` σ. With neither, the grid aims at 1e-3 σ (low
        rank: 1e-5 σ) within a practical size, and `interpolation_error` tells what it reached; a
        given eigenbasis then needs no grid. `terms` or `variance_fraction` truncates a
        Karhunen–Loève series.
        """
        options = Options(self.model, method, grid_step, tolerance, terms, variance_fraction)
        return build_sampler(options, self._mean, Box(box))


class ConditionedField(GaussianField):
    """A Gaussian field given measurements. Made by `GaussianField.conditioned`.

    `model` and `mean` remain those from before the measurements.
    """

    def __init__(
        self, covariance: Covariance, mean: MeanLike, holes: Holes, ensemble: Ensemble | None = None
    ) -> None:
        super().__init__(covariance, mean)
        self.holes, self.ensemble = holes, ensemble
        self.kriging = Kriging(covariance, self._mean, holes, ensemble)
        self.kriging.refuse_the_impossible()

    def __repr__(self) -> str:
        return f"<{super().__repr__()}, given {len(self.holes)} points>"

    def mean_at(self, p: ArrayLike) -> Floats:
        p = as_points(p)
        return self.kriging.change(as_rows(p).T).reshape(p.shape[:-1]) + super().mean_at(p)

    def variance(self, p: ArrayLike) -> Floats:
        return self.kriging.variance(as_points(p))

    def covariance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        return self.kriging.covariance(*as_pairs(p, q))

    def increment_variance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        return self.kriging.increment_variance(*as_pairs(p, q))

    def truncated(self, terms: int) -> GaussianField:
        raise InputError(
            "truncate a field before it is conditioned, or use sampler(box, terms=...)."
        )

    def given(self, holes: Holes, ensemble: Ensemble | None = None) -> "ConditionedField":
        self.require_normal("take further data")
        return super().given(self.holes + holes, ensemble)

    def sampler(self, box: ArrayLike, *args: Any, **options: Any) -> GaussianSampler:
        """As `GaussianField.sampler`, on a box that is enlarged to hold the holes near it."""
        region = Box(box)
        self.holes.require_dimension(region.dimension)
        if isinstance(self.model, Basis):
            return ConditionedSampler(super().sampler(box, *args, **options), self.kriging)
        if self.ensemble:
            within_reach(self.model, self.holes[-np.arange(self.ensemble.values.shape[1]) - 1], region)
        near = within_reach(self.model, self.holes, region)
        points = np.vstack([region.corners, self.holes.points[near]])
        inner = super().sampler([points.min(axis=0), points.max(axis=0)], *args, **options)
        return ConditionedSampler(inner, self.kriging.of(near))
