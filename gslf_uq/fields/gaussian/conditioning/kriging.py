"""Simple kriging: the mean and the covariance of a Gaussian field, given the holes."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.conditioning.ensemble import Ensemble
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.covariance import Covariance, not_positive_definite
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import Box, at_pairs, chunks, lattice

#: Of σ², added to every hole's noise, since the matrix of a smooth field is singular to rounding.
JITTER = 1e-10
_FIXED = 1e-4  # of σ: a value that the other holes leave less room is fixed by them
_LEAST_CORRELATION = 1e-4
_IMPOSSIBLE = 8  # standard deviations


def between(model: Covariance, p: Floats, q: Floats) -> Floats:
    """The covariances of all pairs of points shaped (m, d) and (n, d)."""
    matrix = np.empty((len(p), len(q)))
    for part in chunks(len(p), 2**15 // max(len(q), 1)):
        matrix[part] = model.covariance(p[part, None], q[None])
    return matrix


def whitener(matrix: Floats) -> Floats:
    """L⁻¹, where L Lᵀ is the matrix."""
    try:
        lower = linalg.cholesky(matrix, lower=True)
    except linalg.LinAlgError:
        raise not_positive_definite("its matrix at the holes has a negative eigenvalue") from None
    return linalg.lapack.dtrtri(lower, lower=True)[0]


class Kriging(Covariance):
    """The covariance given the holes, or that of the mixture over an `ensemble` at the last.

    Attributes:
        prior: The covariances of the field at the holes.
        errors: The variances of the noise.
        residuals: The values less the field's mean.
        weights: With these, the covariances with the holes add up to the change of the mean.
    """

    def __init__(
        self, model: Covariance, mean: Mean, holes: Holes, ensemble: Ensemble | None = None
    ) -> None:
        holes.require_memory()
        self.model, self.mean, self.holes, self.ensemble = model, mean, holes, ensemble
        self.prior = between(model, holes.points, holes.points)
        self.scale = float(self.prior.diagonal().max()) or 1e-200
        self.errors = holes.noise**2 + JITTER * self.scale
        self.residuals = holes.values - mean(holes.points.T)
        self._whitener = whitener(self.prior + np.diag(self.errors))
        self.weights = self._whitener.T @ (self._whitener @ self.residuals)
        #: The standard deviation of each value, given all the others.
        self.room = np.linalg.norm(self._whitener, axis=0) ** -1
        #: By how many of those it departs from what they predict.
        self.scores = self.weights * self.room

    def of(self, chosen: Mask) -> "Kriging":
        """The kriging from some of the holes."""
        if chosen.all():
            return self
        if ensemble := self.ensemble:
            ensemble = Ensemble(
                ensemble.values[:, chosen[-ensemble.values.shape[1] :]], ensemble.error
            )
        return Kriging(self.model, self.mean, self.holes[chosen], ensemble)

    def refuse_the_impossible(self) -> None:
        is_fixed = self.room < _FIXED * self.scale**0.5
        if (impossible := is_fixed & (np.abs(self.scores) > _IMPOSSIBLE)).any():
            worst = int(np.argmax(np.abs(self.scores) * impossible))
            raise InputError(
                f"{self.holes.named(impossible)}: the field cannot have these values. "
                f"{self.contradiction(worst)} Give the measurements a noise, or choose a rougher "
                "covariance or a shorter correlation length."
            )

    def contradiction(self, hole: int) -> str:
        value, room = self.holes.values[hole], self.room[hole]
        return (
            f"In {self.holes.named([hole])} the value is {value:.6g}, where the model and the "
            f"other rows give {value - self.scores[hole] * room:.6g} ± {room:.2g}."
        )

    def common_shift(self) -> float:
        """How many standard deviations the values' common level lies from the mean.

        The level is that of generalised least squares. For an ensemble, take the median.
        """
        ones = self._whitener.sum(axis=1)
        count = len(self.ensemble.values) if self.ensemble else 1
        residuals = self.residuals_of(np.arange(0, count, 1 + count // 256))
        return float(np.median(np.abs(residuals @ self._whitener.T @ ones)) / np.linalg.norm(ones))

    def change(self, points: Floats) -> Floats:
        """What the data add to the mean, at points shaped (m, d)."""
        self.holes.require_dimension(points.shape[1])
        values = np.empty(len(points))
        for part in chunks(len(points), 2**18 // len(self.holes)):
            values[part] = between(self.model, points[part], self.holes.points) @ self.weights
        return values

    def residuals_of(self, members: Indices) -> Floats:
        """The `residuals` of each member, as rows."""
        residuals = np.tile(self.residuals, (len(members), 1))
        if self.ensemble:
            last = slice(-self.ensemble.values.shape[1], None)
            residuals[:, last] += self.ensemble.values[members] - self.holes.values[last]
        return residuals

    def given(self, member: int) -> "Kriging":
        """The moments of the paths that take one member. Without an ensemble, that is all paths."""
        one = copy.copy(self)
        one.ensemble, (one.residuals,) = None, self.residuals_of(np.array([member]))
        one.weights = self._whitener.T @ (self._whitener @ one.residuals)
        return one

    def of_members(self, points: Floats, members: Indices) -> tuple[Floats, Floats]:
        """The mean at the points, a row for each member, and the variance given any one."""
        white = self._whitener @ between(self.model, self.holes.points, points)
        means = self.residuals_of(members) @ self._whitener.T @ white + self.mean(points.T)
        return means, np.maximum(self.model.variance(points) - np.sum(white**2, axis=0), 0)

    def matrix(self, points: Floats) -> Floats:
        """The covariances of all pairs of the points, given any one member."""
        white = self._whitener @ between(self.model, self.holes.points, points)
        return between(self.model, points, points) - white.T @ white

    def with_average(self, places: Floats) -> Callable[[Floats], Floats]:
        """The covariance of points with the average over some places, given any one member."""
        with_holes = between(self.model, self.holes.points, places).mean(axis=1)
        weights = -self._whitener.T @ (self._whitener @ with_holes)
        weights = np.concatenate([np.full(len(places), 1 / len(places)), weights])
        sources = np.vstack([places, self.holes.points])
        return lambda points: between(self.model, points, sources) @ weights

    def covariance(self, p: Floats, q: Floats) -> Floats:
        def explained(p: Floats, q: Floats) -> Floats:
            left = self._with_holes(p)
            return self.removed(left, left if np.array_equal(p, q) else self._with_holes(q))

        return self.model.covariance(p, q) - at_pairs(explained, p, q, 2**19 // len(self.holes))

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        def explained(p: Floats, q: Floats) -> Floats:
            difference = self._with_holes(p) - self._with_holes(q)
            return self.removed(difference, difference)

        lost = at_pairs(explained, p, q, 2**19 // len(self.holes))
        return np.maximum(self.model.increment_variance(p, q) - lost, 0)

    def removed(self, left: Floats, right: Floats) -> Floats:
        """What the data take from the covariance of pairs, given each one's with the holes."""
        white = left @ self._whitener.T
        other = white if right is left else right @ self._whitener.T
        if self.ensemble:
            other = other - other @ self._scatter
        return np.einsum("ij,ij->i", white, other)

    @cached_property
    def _scatter(self) -> Floats:
        """The covariance of the ensemble, whitened."""
        assert self.ensemble is not None
        part = self._whitener[:, -self.ensemble.values.shape[1] :]
        return part @ np.atleast_2d(np.cov(self.ensemble.values.T, ddof=0)) @ part.T

    def _with_holes(self, points: Floats) -> Floats:
        self.holes.require_dimension(points.shape[1])
        distinct, inverse = np.unique(points, axis=0, return_inverse=True)
        return between(self.model, distinct, self.holes.points)[inverse.ravel()]


def within_reach(model: Covariance, holes: Holes, box: Box) -> Mask:
    """The holes in the box, and those outside that are correlated with any of it."""
    near = box.holds(holes.points)
    if not near.all():
        outer = holes.points[~near]
        axes = [np.linspace(low, high, 3) for low, high in box.corners.T]
        probes = np.vstack([lattice(axes).reshape(-1, box.dimension), box.scattered(256)])
        nearest = np.abs(model.covariance(outer, np.clip(outer, box.low, box.high)))
        largest = np.maximum(nearest, np.abs(between(model, outer, probes)).max(axis=1))
        near[~near] = largest > _LEAST_CORRELATION * model.variance(outer)
    if not near.any():
        low, high = holes.points.min(axis=0), holes.points.max(axis=0)
        raise InputError(
            f"no measurement is near enough to the box {box.corners.tolist()} to tell of it: "
            f"they lie between {low.tolist()} and {high.tolist()}. "
            "Check the units and the order of the coordinates."
        )
    return near
