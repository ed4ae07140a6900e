"""The Gaussian random field, before and after measurements."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.choice import Options, build_sampler
from gslf_uq.fields.gaussian.conditioning.ensemble import Ensemble
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging, within_reach
from gslf_uq.fields.gaussian.conditioning.sampler import ConditionedSampler
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.mean import Mean, MeanLike
from gslf_uq.fields.gaussian.moments import Moments
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.gaussian.resolution import GridStep
from gslf_uq.fields.gaussian.sampler import GaussianSampler


class GaussianField(Moments):
    """A Gaussian random field W in 1D, 2D or 3D.

    Args:
        covariance: A model such as `Matern`, or an eigenbasis.
        mean: A number, a formula in x, y and z, or a callable of points shaped (d, n).
    """

    #: Set if the field is conditioned through one that jumps, and so is a mixture.
    ensemble: Ensemble | None = None
    _mean: Mean

    def __init__(self, covariance: Covariance, mean: MeanLike = 0) -> None:
        if not isinstance(covariance, Covariance):
            raise InputError(
                f"covariance must be a model such as Matern(...), not {covariance!r}. Wrap a "
                "function of your own in CustomCovariance."
            )
        self.model, self.mean = covariance, mean
        self._covariance, self._mean = covariance, Mean(mean)

    def __repr__(self) -> str:
        return f"GaussianField({self.model!r}, mean={self.mean!r})"

    def truncated(self, terms: int) -> "GaussianField":
        """Cut the Karhunen–Loève series of a field with a given eigenbasis.

        Args:
            terms: How many terms to keep.

        Returns:
            The field of those terms alone.
        """
        if not isinstance(self.model, Basis):
            raise InputError(
                "terms can cut only a field with a given eigenbasis. The computed one depends on "
                "the box: use sampler(box, terms=...), which has the moments of what it draws."
            )
        return GaussianField(self.model.truncated(terms), self.mean)

    def conditioned(
        self, points: ArrayLike, values: ArrayLike, noise: ArrayLike = 0
    ) -> "ConditionedField":
        """Condition the field on measurements, by simple kriging.

        Args:
            points: Where it was measured, shaped (n, d).
            values: The n measured values.
            noise: The standard deviation of a value about the field, or one for each. It is no
                part of a path.

        Returns:
            The field given the measurements. It has the same methods.
        """
        return self.given(Holes.of(points, values, noise))

    def given(self, holes: Holes, ensemble: Ensemble | None = None) -> "ConditionedField":
        """Condition the field on the holes, or in each path on one member of an `ensemble`."""
        return ConditionedField(
            self.model, self.mean, holes if ensemble else holes.merged(), ensemble
        )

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
        """Set up the drawing of paths on a box.

        Args:
            box: [[lows], [highs]].
            grid_step: The largest step of the grid on which paths are multilinear, or one for each
                axis. A given eigenbasis needs no grid.
            method: "auto", "circulant", "kle" or "low_rank".
            terms: How many terms of a Karhunen–Loève series to keep.
            variance_fraction: In place of `terms`, the share of the variance to keep.
            tolerance: In place of `grid_step`, the root-mean-square error of interpolation,
                relative to σ. By default 1e-3 (low rank: 1e-5), within a practical size.

        Returns:
            The sampler. Its `interpolation_error` tells what the grid reached.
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
        self._covariance = self.kriging = Kriging(covariance, self._mean, holes, ensemble)
        self.kriging.refuse_the_impossible()

    def __repr__(self) -> str:
        return f"<{super().__repr__()}, given {len(self.holes)} points>"

    def _expected(self, rows: Floats) -> Floats:
        return self.kriging.change(rows.T) + self._mean(rows)

    def truncated(self, terms: int) -> GaussianField:
        raise InputError(
            "truncate a field before it is conditioned, or use sampler(box, terms=...)."
        )

    def given(self, holes: Holes, ensemble: Ensemble | None = None) -> "ConditionedField":
        self.require_normal("take further data")
        return super().given(self.holes + holes, ensemble)

    def sampler(self, box: ArrayLike, *args: Any, **options: Any) -> GaussianSampler:
        """Set up the drawing of paths on `box`, enlarged to hold the holes near it."""
        region = Box(box)
        self.holes.require_dimension(region.dimension)
        if isinstance(self.model, Basis):
            return ConditionedSampler(super().sampler(box, *args, **options), self.kriging)
        if self.ensemble:
            within_reach(
                self.model, self.holes[-np.arange(self.ensemble.values.shape[1]) - 1], region
            )
        near = within_reach(self.model, self.holes, region)
        points = np.vstack([region.corners, self.holes.points[near]])
        inner = super().sampler([points.min(axis=0), points.max(axis=0)], *args, **options)
        return ConditionedSampler(inner, self.kriging.of(near))
