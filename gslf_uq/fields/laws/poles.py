"""The poles, sharp peaks and tails of F, which decide what moments exist."""

import functools
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.laws.quadrature import gauss
from gslf_uq.fields.pieces import Function, Pieces
from gslf_uq.fields.transform import Transform

BOUND_IT = "Bound the transform, as in min(1/abs(w), 1000)."
# Beyond the likely values of W, poles are sought on this grid, out to |w| = 1e6.
_FAR = np.sinh(np.linspace(-14.5, 14.5, 2**16 + 1))
_ZOOM = np.linspace(0, 1, 17)


class Flank(NamedTuple):
    """One side of a sharp peak of F, the points w = top + side·distance.

    Attributes:
        inner: The least distance at which F can be told from its rounding errors.
        power: There, F grows as distance^−power; 0 if F is bounded.
    """

    top: float
    side: int
    inner: float
    power: float


@functools.lru_cache(16)
def flanks_of(transform: Transform, pieces: Pieces) -> list[Flank]:
    """The flanks of the sharp peaks in the window of `pieces`."""
    width = 1e-9 * float(np.ptp(pieces.nodes))
    breaks = pieces.breaks[np.diff(pieces.breaks, prepend=-np.inf) > width]
    return sorted(set(_flanks_near(transform.uncapped, breaks, 2 * width)))


@functools.lru_cache(16)
def far_power(transform: Transform) -> float:
    """The order of the strongest pole anywhere: however unlikely, W comes near it."""
    values = transform.uncapped(_FAR)
    middle = values[1:-1]
    (at,) = np.nonzero((middle / (1 + 1e-9) > values[:-2]) & (middle >= values[2:]))
    middles, widths = (_FAR[at] + _FAR[at + 2]) / 2, (_FAR[at + 2] - _FAR[at]) / 2
    flanks = _flanks_near(transform.uncapped, middles, widths)
    return max((flank.power for flank in flanks), default=0.0)


def outgrows(function: Function, order: float, mean: float, std: float) -> bool:
    """Whether F^order times the normal density fails to fall off in a tail."""
    for side in (-1, 1):
        distances = np.geomspace(1e-3 * std, max(1e9, 1e3 * std), 2048)
        (finite,) = np.nonzero(function(mean + side * distances) < 1e300)
        if not finite.size or finite[-1] == distances.size - 1:
            continue
        # The last stretch before F overflows shows the law of its growth best.
        z = distances[finite[-1]] / std * np.linspace(0.75, 1, 33)
        with np.errstate(all="ignore"):
            logs = order * np.log(function(mean + side * std * z))
            bend = np.diff(logs, 2) / (z[1] - z[0]) ** 2
            rising = (np.diff(logs - z**2 / 2) > -1e-9).all()
        if not (bend * z[-1] ** 2 > order).all():
            continue
        change = bend[-1] / bend[0] - 1
        if change > 0.005 and (np.diff(bend) > 0).all():  # faster than any exp(c·w²)
            return True
        if change > -0.002 and (bend.min() > 1.002 or (bend.min() > 1 - 1e-7 and rising)):
            return True
    return False


def _summits(function: Function, low: Floats, high: Floats) -> Floats:
    """Find where F is greatest in each bracket, to the last digit."""
    rows = np.arange(low.size)
    for _ in range(22):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = function(points)
        # Rounding can make F infinite on a stretch, as in 1/(1 − cos w): take its middle.
        first, last = values.argmax(axis=1), 16 - values[:, ::-1].argmax(axis=1)
        low, high = (
            points[rows, np.maximum(first - 1, 0)],
            points[rows, np.minimum(last + 1, 16)],
        )
    tops = (points[rows, first] + points[rows, last]) / 2
    return np.where(((low <= 0) & (high >= 0)) | (abs(tops) < 1e-20), 0.0, tops)


def _flanks(function: Function, tops: Floats, side: int) -> list[Flank]:
    units = 2.0 ** np.ceil(np.log2(np.where(tops == 0, 1, abs(tops))))
    offsets = np.array([[-(2.0**-12)], [2.0**-12], [2.0**-20], [2.0**-44]])
    opposite, outer, near, close = function(tops + side * units * offsets)
    # Where F overflows on one side, that is a tail and no pole.
    sharp = np.isfinite(opposite) & np.isfinite(outer) & (close / 1.001 >= near) & (close > outer)
    flanks = []
    for top, unit in zip(tops[sharp], units[sharp], strict=True):
        # Floats crowd round 0, so a peak can be followed much further there.
        distances = unit * 0.5 ** np.arange(113 if top == 0 else 43)
        values = function(top + side * distances)
        (lost,) = np.nonzero(values[12:] == np.inf)
        last = 12 + lost[0] - 1 if lost.size else distances.size - 1
        rises = np.diff(values[max(last - 14, 0) : last + 1])
        power = 0.0
        # In differences, a constant beneath the pole cancels.
        if (rises[:9] > 0).all() and (np.diff(rises[:9]) > 0).all():
            power = float(np.log2(rises[1] / rises[0]))
            # The estimate's own scatter must not make a pole of order 1 look integrable.
            power += 2 * abs(power - float(np.log2(rises[2] / rises[1]))) * (lost.size > 0)
            if not (lost.size or rises[-1] > rises[-2] > 0):
                power = 0.0
        flanks.append(Flank(float(top), side, float(distances[max(last - 12, 0)]), power))
    return flanks


def _flanks_near(function: Function, points: Floats, width: Floats | float) -> list[Flank]:
    """The flanks of the peaks that lie within `width` of the points."""
    low, high = points - width, points + width
    tops = _summits(function, low, high)
    # A jump or a slope is as high at an end of its bracket.
    beside = tops + np.array([[-1], [1]]) * np.maximum(abs(tops) * 2.0**-48, 1e-30)
    tops = tops[function(beside).max(axis=0) / 1.001 >= np.maximum(function(low), function(high))]
    return [flank for side in (-1, 1) for flank in _flanks(function, tops, side)]


class Zone:
    """The zone of a flank out to the distance `width`, for W = mean + std·Z.

    It is integrated in the distance from the top, since z has too few digits left there.
    """

    def __init__(self, function: Function, flank: Flank, mean: float, std: float) -> None:
        self._function, self._flank, self._mean, self._std = function, flank, mean, std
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
        return self._function(self._flank.top + self._flank.side * distances)


def zone_at(zones: list[Zone], z: Floats) -> Indices:
    """The index of the zone that holds each z, or −1."""
    index = np.full(z.shape, -1)
    for number, zone in enumerate(zones):
        index[(z >= zone.low) & (z <= zone.high)] = number
    return index
