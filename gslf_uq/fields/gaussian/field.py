"""The Gaussian random field."""

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.choice import Options, build_sampler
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
