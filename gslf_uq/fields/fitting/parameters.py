"""The unknowns of a fit as one vector, with the range in which each is sought."""

import math

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats

# The entries are ln σ, the noise's variance, ln ν, the angle in radians, and the logarithms of the
# lengths. The values are scaled to a spread of 1. An entry whose bounds coincide is not fitted.
SIGMA, NOISE, NU, ANGLE, LENGTH = range(5)
NU_RANGE = (0.5, 8.0)  # data hardly tell a rougher field from noise, and no mesh resolves it
_LONGEST = 30  # correlation length, in diameters of the site


class Parameters:
    """The parameters that the places can show. A section has no length across it, nor angle."""

    def __init__(self, points: Floats, nu: float | None, anisotropic: bool) -> None:
        places = np.unique(points, axis=0)
        self.nearest = float(KDTree(places).query(places, 2)[0][:, 1].min())
        self.extents = np.ptp(places, axis=0)
        self.diameter = float(np.linalg.norm(self.extents))
        dimension = points.shape[1]
        self.anisotropic = anisotropic and dimension > 1

        plan = places[:, :2] - places[:, :2].mean(axis=0)
        _, widths, directions = np.linalg.svd(plan / math.sqrt(len(plan)), full_matrices=False)
        rank = int((widths > 1e-6 * self.diameter).sum())
        self.bearing = math.atan2(directions[0, -1], directions[0, 0])  # of the site's long axis
        self.turns = self.anisotropic and rank == 2
        layered = self.anisotropic and dimension == 3 and rank > 0 and self.extents[2] > 0
        horizontal = [LENGTH, LENGTH + self.turns][:dimension]
        #: For each axis, the entry that holds its length.
        self.entries = horizontal + [horizontal[-1] + 1 if layered else LENGTH] * (dimension == 3)
        #: The axes along which nothing was measured, and which borrow the length of another.
        self.unseen = list(range(rank, 2)) if self.anisotropic else []
        if self.anisotropic and dimension == 3 and self.extents[2] == 0:
            self.unseen.append(2)
        if self.anisotropic and rank == 1 and self.extents[0] == 0:
            self.unseen[0] = 0

        lengths = np.log([self.nearest / 10, _LONGEST * self.diameter])
        bounds = [
            np.log([1e-3, 1e4]),
            (0, 100),
            np.log(NU_RANGE if nu is None else (nu, nu)),
            (-np.inf, np.inf) if self.turns else (0, 0),
            *[lengths] * len(set(self.entries)),
        ]
        self.lower, self.upper = np.array(bounds, dtype=float).T
        self.free = np.flatnonzero(self.lower < self.upper)

    def vector(
        self, sigma: float, noise: float, lengths: float | Floats, nu: float = 1, angle: float = 0
    ) -> Floats:
        theta = np.zeros_like(self.lower)
        theta[:LENGTH] = math.log(sigma), noise**2, math.log(nu), angle
        theta[self.entries] = np.log(lengths)
        return np.clip(theta, self.lower, self.upper)

    def starts(self) -> list[Floats]:
        """Guesses far enough apart to find the best of several maxima."""
        shapes = [(np.full(len(self.entries), self.diameter), 0.0)]
        if len(set(self.entries)) > 1:
            own = np.where(self.extents > 0, self.extents, self.diameter)
            shapes.append((own, 0.0))
            for angle in np.arange(4 * self.turns) * math.pi / 4:
                shapes.append((np.array([*[2, 0.5] * own[:2].max(keepdims=True), *own[2:]]), angle))
        shares = (0.02, 0.1, 0.5) if len(shapes) == 1 else (0.04, 0.25)
        return [
            self.vector(0.9, 0.4, share * lengths, angle=angle)
            for lengths, angle in shapes
            for share in shares
        ]

    def uncorrelated(self) -> list[Floats]:
        """The ends of the range at which the values are independent, and nothing else matters."""
        return [
            self.vector(sigma, noise, length, nu)
            for sigma, noise, length, nu in (
                (1e-9, 1, 1e-100, NU_RANGE[0]),
                (1e-9, 1, 1e100, NU_RANGE[1]),
                (1, 0, 1e-100, NU_RANGE[1]),
            )
        ]

    def canonical(self, theta: Floats, middle: float = 0) -> Floats:
        """The same covariance with the longer axis first, and its angle within 90° of `middle`."""
        theta = theta.copy()
        if self.turns and theta[LENGTH] < theta[LENGTH + 1]:
            theta[[LENGTH, LENGTH + 1]] = theta[[LENGTH + 1, LENGTH]]
            theta[ANGLE] += math.pi / 2
        theta[ANGLE] -= math.pi * round((theta[ANGLE] - middle) / math.pi)
        return theta
