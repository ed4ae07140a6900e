"""The law of the time T at which a GSLF reads its Lévy path at one point."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields.laws.poles import Flank, Zone, far_power, flanks_of, outgrows, zone_at
from gslf_uq.fields.laws.quadrature import adaptive, condensed, normal_rule
from gslf_uq.fields.levy.paths import cell_of, start_of, stepped
from gslf_uq.fields.pieces import Pieces
from gslf_uq.fields.subordination import Subordination
from gslf_uq.fields.transform import CEILING

# In standard deviations of W. A transform such as exp(w) moves the weight of a moment far out.
REACH = 14.0
# Beyond this, W has a probability of 2e-17.
LIKELY = 8.5

_EXACT_CELLS = 2**11
_MOST_LEVELS = 20_000
# The order of a pole is measured to about this share.
_POWER_ERROR = 1e-5


class Clock:
    """The time T = F(W) or ε⌊F(W)/ε⌋, for W = mean + std·Z with Z standard normal."""

    def __init__(self, rule: Subordination, mean: float, variance: float) -> None:
        self.transform, self.step, self.mean = rule.transform, rule.step, mean
        self.std = float(np.sqrt(max(variance, 0)))
        self.constant = self.std <= 1e-14 * abs(mean) + 1e-100

    def unstepped(self, z: Floats) -> Floats:
        """F(W) at Z = z."""
        return self.transform(self.mean + self.std * z)

    def __call__(self, z: Floats) -> Floats:
        """T at Z = z."""
        return stepped(self.unstepped(z), self.step)

    def smoothed(self, z: Floats) -> Floats:
        """T averaged over its tiny steps: F − ε/2, except where F is flat.

        In the zone of a peak it is the mean over that zone.
        """
        times = self.unstepped(z)
        if self.zones:
            zone = zone_at(self.zones, z)
            times = np.where(zone < 0, times, self._zone_means[zone])
        if self.step is None:
            return times
        flat = np.isin(times, self.pieces.plateaus)
        return np.where(flat, stepped(times, self.step), times - self.step / 2)

    @cached_property
    def pieces(self) -> Pieces:
        return self.transform.pieces(*self._range(REACH))

    @cached_property
    def breaks(self) -> Floats:
        """The z at which F jumps, has a kink or turns."""
        z = (self.pieces.breaks - self.mean) / self.std
        return z[np.abs(z) < REACH]

    @cached_property
    def edges(self) -> Floats:
        """Panels in z on which F is monotone and close to a polynomial."""
        edges = np.union1d(np.arange(-REACH, REACH + 1, 2), self.breaks)
        for zone in self.zones:
            edges = np.union1d(edges, np.clip(zone.graded_edges(), -REACH, REACH))

        def powers(z: Floats) -> Floats:
            return (self.unstepped(z) * (zone_at(self.zones, z) < 0)) ** [[1], [2]]

        return adaptive(powers, edges, 1e-12)[1]

    @cached_property
    def zones(self) -> list[Zone]:
        """The two sides of each pole or sharp peak within reach."""
        low, high = self._range(REACH)
        flanks = [flank for flank in self._flanks if low < flank.top < high]
        return [Zone(self.transform.uncapped, flank, self.mean, self.std) for flank in flanks]

    @cached_property
    def _flanks(self) -> list[Flank]:
        return [] if self.constant else flanks_of(self.transform, self.pieces)

    @cached_property
    def _zone_means(self) -> Floats:
        rules = [zone.rule(1) for zone in self.zones]
        return np.array([weights @ times / weights.sum() for times, weights in rules])

    @cached_property
    def _rule_outside_zones(self) -> tuple[Floats, Floats]:
        return self._rule(self.levels(0), self.zones)

    @cached_property
    def smoothed_moments(self) -> Floats:
        """The mean and variance of `smoothed`."""
        z, weights = normal_rule(self.edges[:-1], self.edges[1:])
        return mean_and_variance(self.smoothed(z), weights)

    def diverges(self, order: float) -> bool:
        """Whether E T^order is infinite, or at least far beyond the range of a float."""
        if order <= 0:
            return False
        growth = self.transform.uncapped
        if self.constant:
            return bool(growth(np.array([self.mean]))[0] == np.inf)
        power = max([far_power(self.transform), *(flank.power for flank in self._flanks)])
        # A pole overflows at one point. It takes a stretch to outweigh any density.
        (low, high), nodes = self._range(REACH), self.pieces.nodes
        highest = nodes[(self.pieces.values >= CEILING) & (nodes > low) & (nodes < high)]
        overflows = growth(highest + 1e-5 * self.std * np.arange(-2, 3)[:, None]) == np.inf
        return bool(
            order * power > 1 - _POWER_ERROR
            or (overflows[1:] & overflows[:-1]).any()
            or outgrows(growth, order, self.mean, self.std)
        )

    def require_moment(self, order: int) -> None:
        """Refuse if E T^order rests on values of W beyond `REACH`, or of F beyond its ceiling."""
        if self.constant or not order:
            return
        z, weights = normal_rule(self.edges[:-1], self.edges[1:])
        times = self.unstepped(z) * (zone_at(self.zones, z) < 0)
        parts = weights * (times / (times.max() or 1)) ** order
        unseen = (np.abs(z) > REACH - 0.5) | (times >= CEILING)
        if parts[unseen].sum() > 1e-7 * parts.sum():
            raise InputError(
                f"the moment of order {order} of F(W) is infinite or lies too far out in the tails "
                "to be computed. Bound the transform, as in min(exp(w), 1000)."
            )

    def moment_rule(self, degree: int) -> tuple[Floats, Floats]:
        """Times and signed weights for E g(T), where g is a polynomial up to `degree`."""
        self.require_moment(degree)
        rules = [self._rule_outside_zones]
        for zone in self.zones:
            times, weights = zone.rule(degree)
            rules.append((np.maximum(times - (self.step or 0) / 2, 0), weights))
        times, weights = map(np.concatenate, zip(*rules, strict=True))
        return times, weights / weights.sum()

    def extremes(self, reach: float) -> tuple[float, float]:
        """The range of F for |z| ≤ reach."""
        return self.pieces.extremes(*self._range(reach))

    def crossings(self, levels: Floats, reach: float = REACH) -> tuple[Floats, Indices, Indices]:
        """The z at which F crosses the levels, with the indices of the level and of F's run."""
        w, level, run = self.pieces.crossings(levels, *self._range(reach))
        return (w - self.mean) / self.std, level, run

    def rule(self, levels: Floats) -> tuple[Floats, Floats]:
        """Times and weights for E g(T), where g is smooth between the sorted `levels`."""
        times, weights = self._rule(levels, [])
        return times, weights / weights.sum()

    def _rule(self, levels: Floats, left_out: list[Zone]) -> tuple[Floats, Floats]:
        if self.constant:
            return self(np.zeros(1)), np.ones(1)
        edges = np.union1d(self.edges, self.crossings(levels)[0])
        if self.step is None:
            z, weights = map(np.ravel, normal_rule(edges[:-1], edges[1:]))
            times = self.unstepped(z)
        else:
            z, times, weights = self._stepped_rule(edges, self.step)
        weights = weights * (zone_at(left_out, z) < 0)
        times, inverse = np.unique(times[weights > 0], return_inverse=True)
        weights = np.bincount(inverse, weights[weights > 0])
        cuts = times.searchsorted(np.append(0.0, levels), side="right")
        rules = map(condensed, np.split(times, cuts), np.split(weights, cuts))
        times, weights = map(np.concatenate, zip(*rules, strict=True))
        return times, weights

    def levels(self, sharpness: float) -> Floats:
        """Times between which the law of l(t) changes smoothly, if |E l(1)|/std l(1) = sharpness.

        They are graded towards 0, and at most three standard deviations of l(t) apart where T is
        likely to be.
        """
        if self.constant:
            return np.empty(0)
        least, most = self.extremes(REACH)
        first = max(least, 1e-18 * min(self.extremes(1)[1], 1), 1e-300)
        graded = 2.5 ** np.arange(*np.ceil(np.log([first, max(most, first)]) / np.log(2.5)))
        start, end = 2 * sharpness * np.sqrt(self.extremes(6)) / 3
        if end - start > _MOST_LEVELS:
            raise InputError(
                f"F(W) reaches {self.extremes(6)[1]:.3g}, too far for its law to be resolved. "
                "Bound the transform, as in min(abs(w), 30)."
            )
        even = (1.5 * np.arange(np.ceil(max(start, 1)), end + 1) / (sharpness or 1)) ** 2
        return np.union1d(graded, even)

    def _stepped_rule(self, edges: Floats, step: float) -> tuple[Floats, Floats, Floats]:
        """Nodes, times and weights, which sum over the grid's cells where a panel spans few."""
        # Short panels where F turns or levels off put its heaviest cells among those summed.
        graded = np.add.outer(self.breaks, np.outer([-1, 1], 0.25 ** np.arange(6)).ravel())
        edges = np.union1d(edges, np.clip(graded, -REACH, REACH))
        low, high = edges[:-1], edges[1:]
        inner = low[:, None] + (high - low)[:, None] * [1e-9, 1 - 1e-9]
        first, last = np.sort(cell_of(self.unstepped(inner), step), axis=1).T
        likely = (high > -LIKELY) & (low < LIKELY)
        few = (last - first <= np.where(likely, _EXACT_CELLS, 16)) & (last < 2**52)
        cells = [np.arange(a, b + 2) for a, b in zip(first[few], last[few], strict=True)]
        levels = start_of(np.unique(np.concatenate([[], *cells])), step)
        cuts = self.crossings(levels)[0]
        cuts = np.union1d(edges, cuts[few[edges[1:-1].searchsorted(cuts)]])
        exact = few[edges.searchsorted(cuts[:-1], side="right") - 1]
        a, b = cuts[:-1][exact], cuts[1:][exact]

        z, weights = normal_rule(low[~few], high[~few])
        averaged = np.maximum(self.unstepped(z.ravel()) - step / 2, 0)
        within = a + (b - a) * 0.47
        times = np.concatenate([self(within), averaged])
        return np.append(within, z), times, np.concatenate([normal_mass(a, b), weights.ravel()])

    def _range(self, reach: float) -> tuple[float, float]:
        return self.mean - reach * self.std, self.mean + reach * self.std


def mean_and_variance(values: Floats, weights: Floats) -> Floats:
    mean = np.vdot(weights, values)
    return np.array([mean, np.vdot(weights, (values - mean) ** 2)])


def normal_mass(low: Floats, high: Floats) -> Floats:
    """P(low < Z < high), without cancellation in either tail."""
    side = np.where(low > 0, -1, 1)
    return np.abs(ndtr(side * high) - ndtr(side * low))
