"""Integrals over the narrow zones round the poles and sharp peaks of F."""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.laws.growth import Flank, Growth
from gslf_uq.fields.laws.quadrature import gauss

BOUND_IT = "Bound the transform, as in min(1/abs(w), 1000)."


class Zone:
    """A flank out to the distance `width`, for W = mean + std·Z.

    It is integrated in the distance from the top, since z has too few digits left there.
    """

    def __init__(self, growth: Growth, flank: Flank, mean: float, std: float) -> None:
        self._growth, self._flank, self._mean, self._std = growth, flank, mean, std
        size = max(std, abs(mean), abs(flank.top))
        self.width = min(max(2.0**-20 * size, 16 * flank.inner), std / 16)
        self._top = (flank.top - mean) / std
        self.low, self.high = sorted([self._top, self._top + flank.side * self.width / std])

    def graded_edges(self) -> Floats:
        """Edges in z of the zone, and of panels that widen away from it."""
        distances = self.width / self._std * 2.0 ** np.arange(np.log2(2 * self._std / self.width))
        return self._top + self._flank.side * np.append(0, distances)

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        """Values of F and signed weights, for polynomials in F up to `degree`."""
        inner = min(self._flank.inner, self.width / 16)
        rules = self._rule(degree, inner), self._rule(degree, 8 * inner)
        with np.errstate(all="ignore"):
            fine, coarse = (weights @ values**degree for values, weights in rules)
            beside = self._at(np.array([self._std]))[0] ** degree
        if not abs(fine - coarse) <= 1e-6 * (fine + np.nan_to_num(beside, posinf=0)):
            raise InputError(
                f"F(W) has a peak at w = {self._flank.top:.6g} that is too sharp to tell its "
                f"moment of order {degree}, which may be infinite. {BOUND_IT}"
            )
        return rules[0]

    def _rule(self, degree: int, inner: float) -> tuple[Floats, Floats]:
        """Panels from `inner` outwards, and a power of the distance for the core within."""
        edges = np.geomspace(inner, self.width, 32 * int(np.log2(self.width / inner) + 1))
        distances, weights = (part.ravel() for part in gauss(edges[:-1], edges[1:]))
        at_core, outside = self._at(np.array([inner, 2 * inner]))
        orders = np.arange(degree + 1)
        with np.errstate(all="ignore"):
            power = np.log2(at_core / outside) if at_core > outside else 0.0
            moments = np.where(orders * power < 1, 1 / (1 - orders * power), np.nan)
        # Over the core, F / at_core has these moments, which weights at 1, 2, … reproduce.
        shares = np.linalg.solve(np.vander(orders + 1.0, increasing=True).T, moments)
        values = np.append(self._at(distances), at_core * (orders + 1))
        z = self._top + self._flank.side * np.append(distances, 0 * shares) / self._std
        density = np.exp(-(z**2) / 2) / (self._std * np.sqrt(2 * np.pi))
        return values, np.append(weights, inner * shares) * density

    def _at(self, distances: Floats) -> Floats:
        return self._growth(self._flank.top + self._flank.side * distances)


def zone_at(zones: list[Zone], z: Floats) -> Indices:
    """The index of the zone that holds each z, or −1."""
    index = np.full(z.shape, -1)
    for number, zone in enumerate(zones):
        index[(z >= zone.low) & (z <= zone.high)] = number
    return index
