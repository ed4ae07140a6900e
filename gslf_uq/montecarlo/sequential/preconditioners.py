"""Changes of variable under which the particles' leading noise looks standard normal again.

A pCN step in such variables goes far along what the data leave open, and little across it. A poor
preconditioner costs time, but no accuracy: its Jacobian is part of the acceptance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from gslf_uq.arrays import Floats

_KNOTS = np.linspace(-4, 4, 33)
_LEAST_VARIANCE, _LEAST_BLUR = 1e-10, 1e-3
_WIDER = 1.1  # a chain sticks where its preconditioner is too narrow


@dataclass(frozen=True)
class Ellipsoid:
    """A normal law that departs from the prior's spread only along some directions."""

    centre: Floats
    directions: Floats
    deviations: Floats

    @classmethod
    def around(cls, noise: Floats, weights: Floats) -> "Ellipsoid":
        weights = weights / weights.sum()
        centre = weights @ noise
        covariance = (noise - centre).T * weights @ (noise - centre)
        # Chance alone spreads the eigenvalues by √ratio (Marchenko and Pastur). Very few particles
        # tell only the diagonal.
        ratio = noise.shape[1] * (weights @ weights)
        doubt = np.clip(4 * ratio - 1, 0, 1)
        covariance += doubt * (np.diag(covariance.diagonal()) - covariance)
        variances, directions = np.linalg.eigh(covariance)
        is_narrow = variances < (1 - np.sqrt(2 * min(ratio, 0.2))) ** 2
        variances = np.maximum(variances[is_narrow], _LEAST_VARIANCE) / (1 - 2 * min(ratio, 0.2))
        return cls(centre, directions[:, is_narrow], np.sqrt(variances))

    def to_noise(self, normals: Floats) -> Floats:
        return self.centre + self._scaled(normals, self.deviations)

    def to_normals(self, noise: Floats) -> Floats:
        return self._scaled(noise - self.centre, 1 / self.deviations)

    def log_jacobian(self, normals: Floats) -> float:
        return 0.0

    def stratified(self, normals: Floats, strata: Floats) -> Floats:
        return normals

    def _scaled(self, rows: Floats, factors: Floats) -> Floats:
        return rows + (rows @ self.directions * (factors - 1)) @ self.directions.T


@dataclass(frozen=True)
class Tail:
    """The prior beyond a blurred plane. `heights` are its quantiles along the `direction`."""

    direction: Floats
    heights: Floats

    @classmethod
    def beyond(cls, noise: Floats, scores: Floats, share: float) -> "Tail":
        """Fit the half-space in which the highest `share` of the scores lie, from their order."""
        ranks, centred = scores.argsort(kind="stable").argsort(), noise - noise.mean(axis=0)
        fit = np.linalg.solve(centred.T @ centred + np.eye(noise.shape[1]), centred.T)
        wanted = ndtri((ranks + 0.5) / len(ranks))
        for _ in range(4):  # alternately the direction, and the scale on which scores are linear
            direction = fit @ wanted
            direction /= np.linalg.norm(direction)
            wanted = np.sort(heights := noise @ direction)[ranks]
        edge = np.quantile(heights, 1 - share)
        blur = max(_WIDER * float(np.std(heights - wanted)), _LEAST_BLUR)
        grid = np.linspace(edge - 6 * blur, max(edge, 0) + 6, 4000)
        logarithm = log_ndtr((grid - edge) / blur) - grid**2 / 2
        below = np.cumsum(np.exp(logarithm - logarithm.max()))
        return cls(direction, np.interp(ndtr(_KNOTS), below / below[-1], grid) + 1e-6 * _KNOTS)

    def to_noise(self, normals: Floats) -> Floats:
        return self._mapped(normals, _KNOTS, self.heights)

    def to_normals(self, noise: Floats) -> Floats:
        return self._mapped(noise, self.heights, _KNOTS)

    def log_jacobian(self, normals: Floats) -> Floats:
        """The logarithm of the Jacobian of `to_noise`, up to a constant."""
        return np.log(np.diff(self.heights))[_KNOTS[1:-1].searchsorted(normals @ self.direction)]

    def stratified(self, normals: Floats, strata: Floats) -> Floats:
        """Put a number of `strata` into each row, along the direction that matters most."""
        return normals + np.outer(strata - normals @ self.direction, self.direction)

    def _mapped(self, rows: Floats, old: Floats, new: Floats) -> Floats:
        along = rows @ self.direction
        piece = old[1:-1].searchsorted(along)
        moved = new[piece] + (along - old[piece]) * (np.diff(new) / np.diff(old))[piece]
        return rows + np.outer(moved - along, self.direction)


#: An invertible map from standard normal numbers to leading noise.
type Preconditioner = Ellipsoid | Tail
