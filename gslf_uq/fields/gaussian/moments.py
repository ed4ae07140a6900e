"""The mean and covariance of a Gaussian field, or of what a sampler draws of it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.points import as_points, as_rows


class Moments:
    """The first two moments of W, at a user's points."""

    _mean: Callable[[Floats], float | Floats]
    _covariance: Covariance

    def mean_at(self, p: ArrayLike) -> Floats:
        """Compute the mean.

        Args:
            p: Points shaped (..., d).

        Returns:
            E W(p), shaped (...).
        """
        p = self._points(p)
        return np.full(p[..., 0].size, self._expected(as_rows(p))).reshape(p.shape[:-1])

    def variance(self, p: ArrayLike) -> Floats:
        """Compute the variance.

        Args:
            p: Points shaped (..., d).

        Returns:
            Var W(p), shaped (...).
        """
        return self._covariance.variance(self._points(p))

    def covariance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Compute the covariance of pairs of points.

        Args:
            p, q: Points shaped (..., d), which broadcast.

        Returns:
            Cov(W(p), W(q)), shaped (...).
        """
        return self._covariance.covariance(*self._pairs(p, q))

    def increment_variance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Compute the variance of a difference, accurately also where the points nearly coincide.

        Args:
            p, q: Points shaped (..., d), which broadcast.

        Returns:
            Var(W(p) − W(q)), shaped (...).
        """
        return self._covariance.increment_variance(*self._pairs(p, q))

    def _expected(self, rows: Floats) -> float | Floats:
        return self._mean(rows)

    def _points(self, p: ArrayLike) -> Floats:
        return as_points(p)

    def _pairs(self, p: ArrayLike, q: ArrayLike) -> tuple[Floats, ...]:
        p, q = as_points(p), as_points(q)
        sizes = zip(p.shape[::-1], q.shape[::-1], strict=False)
        if p.shape[-1] != q.shape[-1] or any(a != b and 1 not in (a, b) for a, b in sizes):
            raise InputError(f"points shaped {p.shape} and {q.shape} cannot be paired.")
        return np.broadcast_arrays(self._points(p), self._points(q))
