"""How fast F grows at its poles and in its tails, which decides what moments exist."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.pieces import Pieces
from gslf_uq.fields.transform import Transform
from gslf_uq.formulas.formula import Formula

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


class Growth:
    """F without the ceiling that keeps the times of a path finite."""

    def __init__(self, transform: Transform) -> None:
        source = transform.source
        self._function: Callable[[Floats], object]
        if isinstance(source, str):
            formula = Formula(source, ["w"])
            self._function = lambda w: formula({"w": w})
        else:
            self._function = source

    def __call__(self, w: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.fmax(np.asarray(self._function(w), dtype=float), np.zeros(w.shape))

    def flanks_near(self, points: Floats, width: Floats | float) -> list[Flank]:
        """Those of the peaks that lie within `width` of the points."""
        low, high = points - width, points + width
        tops = self._summits(low, high)
        # A jump or a slope is as high at an end of its bracket.
        beside = tops + np.array([[-1], [1]]) * np.maximum(abs(tops) * 2.0**-48, 1e-30)
        tops = tops[self(beside).max(axis=0) / 1.001 >= np.maximum(self(low), self(high))]
        return [flank for side in (-1, 1) for flank in self._flanks(tops, side)]

    @functools.cached_property
    def far_power(self) -> float:
        """The order of the strongest pole anywhere: however unlikely, W comes near it."""
        values = self(_FAR)
        middle = values[1:-1]
        (at,) = np.nonzero((middle / (1 + 1e-9) > values[:-2]) & (middle >= values[2:]))
        flanks = self.flanks_near((_FAR[at] + _FAR[at + 2]) / 2, (_FAR[at + 2] - _FAR[at]) / 2)
        return max((flank.power for flank in flanks), default=0.0)

    def outgrows(self, order: float, mean: float, std: float) -> bool:
        """Whether F^order times the normal density fails to fall off in a tail."""
        for side in (-1, 1):
            distances = np.geomspace(1e-3 * std, max(1e9, 1e3 * std), 2048)
            (finite,) = np.nonzero(self(mean + side * distances) < 1e300)
            if not finite.size or finite[-1] == distances.size - 1:
                continue
            # The last stretch before F overflows shows the law of its growth best.
            z = distances[finite[-1]] / std * np.linspace(0.75, 1, 33)
            with np.errstate(all="ignore"):
                logs = order * np.log(self(mean + side * std * z))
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

    def _summits(self, low: Floats, high: Floats) -> Floats:
        """Where F is greatest in each bracket, to the last digit."""
        rows = np.arange(low.size)
        for _ in range(22):
            points = low[:, None] + (high - low)[:, None] * _ZOOM
            values = self(points)
            # Rounding can make F infinite on a stretch, as in 1/(1 − cos w): take its middle.
            first, last = values.argmax(axis=1), 16 - values[:, ::-1].argmax(axis=1)
            low, high = (
                points[rows, np.maximum(first - 1, 0)],
                points[rows, np.minimum(last + 1, 16)],
            )
        tops = (points[rows, first] + points[rows, last]) / 2
        return np.where(((low <= 0) & (high >= 0)) | (abs(tops) < 1e-20), 0.0, tops)

    def _flanks(self, tops: Floats, side: int) -> list[Flank]:
        units = 2.0 ** np.ceil(np.log2(np.where(tops == 0, 1, abs(tops))))
        offsets = np.array([[-(2.0**-12)], [2.0**-12], [2.0**-20], [2.0**-44]])
        opposite, outer, near, close = self(tops + side * units * offsets)
        # Where F overflows on one side, that is a tail and no pole.
        sharp = (
            np.isfinite(opposite) & np.isfinite(outer) & (close / 1.001 >= near) & (close > outer)
        )
        flanks = []
        for top, unit in zip(tops[sharp], units[sharp], strict=True):
            # Floats crowd round 0, so a peak can be followed much further there.
            distances = unit * 0.5 ** np.arange(113 if top == 0 else 43)
            values = self(top + side * distances)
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


@functools.lru_cache(16)
def growth_of(transform: Transform) -> Growth:
    return Growth(transform)


@functools.lru_cache(16)
def flanks_of(growth: Growth, pieces: Pieces) -> list[Flank]:
    """The flanks of the sharp peaks in the window of `pieces`."""
    width = 1e-9 * float(np.ptp(pieces.nodes))
    breaks = pieces.breaks[np.diff(pieces.breaks, prepend=-np.inf) > width]
    return sorted(set(growth.flanks_near(breaks, 2 * width)))
