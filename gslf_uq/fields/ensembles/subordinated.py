"""The particles of a GSLF whose process rises.

The path between the holes' times is integrated out, so the likelihood is a product over the
increments. A larger value needs a later time, which confines W to a band on each branch of F.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.special import logsumexp

from gslf_uq.arrays import Floats, Mask
from gslf_uq.fields.ensembles.bands import Bands
from gslf_uq.fields.ensembles.bridges import Bridges
from gslf_uq.fields.ensembles.population import Population, Prior
from gslf_uq.fields.levy import Gamma
from gslf_uq.fields.levy.paths import stepped
from gslf_uq.fields.transform import Transform

_REACH = 9  # standard deviations of W
_SLIGHT = 1e-12  # of the largest value
_ROUNDS = 4  # of the steps of many holes, in a sweep


class TimeChange:
    """The transform F with its step, and its inverse on the range that W can have at the holes."""

    def __init__(self, transform: Transform, step: float | None, prior: Prior) -> None:
        self._transform, self._step = transform, step
        mean, reach = prior.mean[:, 0], _REACH * prior.deviation
        self._pieces = transform.pieces(float((mean - reach).min()), float((mean + reach).max()))
        runs = self._pieces.runs
        #: Where F turns, or else the middle of W.
        self.pivot = float(mean.mean())
        self.turns = len(runs) > 1
        if self.turns:
            self.pivot = float(min((values[0], nodes[0]) for nodes, values in runs)[1])

    def __call__(self, w: Floats) -> Floats:
        return stepped(self._transform.clipped(w), self._step)

    def bands(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Find, on each branch, a range that holds all w with a time from start to end."""
        edges = []
        for nodes, values in self._pieces.runs:
            first = nodes[np.maximum(values.searchsorted(starts) - 1, 0)]
            beyond = values.searchsorted(ends + (self._step or 0), "right")
            edges.append([first, nodes[np.minimum(beyond, len(nodes) - 1)]])
        return np.min(edges, axis=1), np.max(edges, axis=1)


class SubordinatedPopulation(Population):
    """The particles of a GSLF, whose states are W, the time, and the value without noise."""

    def __init__(
        self, prior: Prior, clock: TimeChange, bridges: Bridges, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(prior, np.zeros((3, len(prior.holes), size)), rng)
        self._clock, self._bridges, self._holes = clock, bridges, prior.holes

    def add(self, hole: int, mean: Floats, deviation: float) -> Floats:
        self.state[:, hole], weights, _ = self._proposal(hole, hole, mean, deviation)
        return weights

    def redraw(self, hole: int, mean: Floats, deviation: float) -> None:
        old = self.state[:, hole].copy()
        # As a copy of the origin, the hole is out of its own way.
        self.state[1:, hole] = 0
        new, weights, bands = self._proposal(hole, self.count, mean, deviation)
        if bands is None:
            before = self._fit(hole, old[2])
        else:
            if self._holes.noise[hole]:
                bands = self._window(self.count, old[2], mean, deviation)
            before = bands.log_mass + self._bridged(self.count, *old[1:])
        self.state[:, hole] = np.where(self._accepts(weights, before), new, old)

    def _proposal(
        self, hole: int, count: int, mean: Floats, deviation: float
    ) -> tuple[Floats, Floats, Bands | None]:
        """A row of the state beside the first `count`, its weights, and the bands of its W."""
        noise, rng = self._holes.noise[hole], self.rng
        if noise > (1 if self._bridges.counts else 0):
            w = mean + deviation * rng.standard_normal(self.size)
            values = self._on_the_bridge(count, times := self._clock(w))
            return np.array([w, times, values]), self._fit(hole, values), None
        values, chance = self._suiting(hole)
        bands = self._window(count, values, mean, deviation)
        times = self._clock(w := mean + deviation * bands.draw(rng)[0])
        weights = bands.log_mass + self._bridged(count, times, values)
        return np.array([w, times, values]), weights + chance * (count == hole), bands

    def _suiting(self, hole: int) -> tuple[Floats, float]:
        """Draw values in proportion to their likelihood. Return also the logarithm of its sum."""
        seen = self._holes.values[hole]
        if not self._holes.noise[hole]:
            return np.full(self.size, abs(seen.round()) if self._bridges.counts else seen), 0.0
        counts = np.arange(max(seen.round() - 9, 0), max(seen.round(), 0) + 10)
        total = float(logsumexp(fits := self._fit(hole, counts)))
        return self.rng.choice(counts, self.size, p=np.exp(fits - total)), total

    def _fit(self, hole: int, values: Floats) -> Floats:
        return -(((values - self._holes.values[hole]) / self._holes.noise[hole]) ** 2) / 2

    def _window(self, count: int, values: Floats, mean: Floats, deviation: float) -> Bands:
        times, others = self.state[1:, :count]
        starts = (times * (others < values)).max(axis=0, initial=0)
        ends = np.where(others > values, times, np.inf).min(axis=0, initial=np.inf)
        lows, highs = self._clock.bands(starts, ends)
        return Bands((lows - mean) / deviation, (highs - mean) / deviation)

    def _neighbours(self, count: int, times: Floats) -> tuple[Floats, Floats]:
        """The time and the value of the last knot up to each time, and of the first after it."""
        knots = self.state[1:, :count]
        is_earlier = knots[0] <= times
        before = (knots * is_earlier).max(axis=1, initial=0)
        return before, np.where(is_earlier, np.inf, knots).min(axis=1, initial=np.inf)

    def _bridged(self, count: int, times: Floats, values: Floats) -> Floats:
        """The logarithm of the density of these values at these times, given the other knots."""
        (start, low), (end, high) = self._neighbours(count, times)
        density = self._bridges.log_density
        with np.errstate(all="ignore"):
            onward = density(high - values, end - times) - density(high - low, end - start)
            total = density(values - low, times - start) + np.where(end < np.inf, onward, 0)
        return np.where((low <= values) & (values <= high) & np.isfinite(total), total, -np.inf)

    def _on_the_bridge(self, count: int, times: Floats) -> Floats:
        values, free = self._bridges.between(*self._neighbours(count, times), times, self.rng)
        return values + self._bridges.levy.sample(free, self.rng)

    def _accepts(self, new: Floats, old: Floats) -> Mask:
        with np.errstate(invalid="ignore"):
            return new - old > -self.rng.standard_exponential(len(new))

    def move(self) -> None:
        has_noise = self._holes.noise[: self.count] > 0
        if has_noise.all():
            self._move_values()
        self._move_times()

    def _move_values(self) -> None:
        """Draw one increment anew, which moves all later values."""
        count, rng, own = self.count, self.rng, np.arange(self.size)
        times, values = self.state[1:, :count]
        seen, noise = self._holes.values[:count, None], self._holes.noise[:count, None]
        for _ in range(2 * _ROUNDS):
            end, high = self.state[1:, rng.integers(count)]
            start, low = (self.state[1:, :count] * (times < end)).max(axis=1)
            rises = self._bridges.levy.sample(end - start, rng)
            new = np.where(times >= end, (low + rises) + (values - high), values)
            fits = (-(((each - seen) / noise) ** 2).sum(axis=0) / 2 for each in (new, values))
            accepted = own[self._accepts(next(fits), next(fits))]
            values[:, accepted] = new[:, accepted]

    def _move_times(self) -> None:
        """Metropolis steps of W at all holes, which keep the values."""
        w, times, values = self.state[:, : self.count]
        if self._bridges.counts or not self._holes.noise.any():
            order = values.argsort(axis=0) * self.size + np.arange(self.size)
            rises = np.diff(values.take(order), axis=0, prepend=0)

            def likelihood(times: Floats) -> Floats:
                return self._likelihood(times.take(order), rises)
        else:

            def likelihood(times: Floats) -> Floats:
                return self._blurred_likelihood(times, values)

        score = likelihood(times) - (self.whitened(w) ** 2).sum(axis=0) / 2
        for new, log_jacobian in self._candidates(w, values):
            tried = likelihood(later := self._clock(new))
            tried -= (self.whitened(new) ** 2).sum(axis=0) / 2
            accepted = self._accepts(tried + log_jacobian, score)
            np.copyto(w, new, where=accepted)
            np.copyto(times, later, where=accepted)
            score = np.where(accepted, tried, score)

    def _likelihood(self, times: Floats, rises: Floats) -> Floats:
        """The log likelihood of holes in the order of their values, up to a term in the rises."""
        latest = np.maximum.accumulate(times, axis=0)
        gaps = np.minimum.accumulate(times[::-1], axis=0)[::-1]
        gaps[1:] -= latest[:-1]
        is_step = rises > 0
        is_step &= (is_possible := ~(is_step & (gaps <= 0)).any(axis=0))
        terms = np.zeros(times.shape)
        terms[is_step] = self._bridges.log_density(rises[is_step], gaps[is_step])
        total = terms.sum(axis=0)
        if self._bridges.counts:  # no jump may fall between equal values
            total -= self._bridges.levy.jump_rate * (latest[-1] - (gaps * is_step).sum(axis=0))
        return np.where(is_possible, total, -np.inf)

    def _blurred_likelihood(self, times: Floats, values: Floats) -> Floats:
        """The log likelihood of a Gamma process's values, measured with noise.

        Between close times it rises by less than rounding, and only the chance of that counts.
        """
        order = times.argsort(axis=0) * self.size + np.arange(self.size)
        spans, rises = (np.diff(each.take(order), axis=0, prepend=0) for each in (times, values))
        slight = _SLIGHT * np.abs(self._holes.values).max(initial=self._holes.noise.max())
        with np.errstate(all="ignore"):
            terms = self._bridges.log_density(np.maximum(rises, slight), spans)
            # The density is a power of the rise there, and this turns it into its integral.
            chances = terms + np.log(slight / (cast(Gamma, self._bridges.levy).shape * spans))
        terms = np.where(rises > slight, terms, np.where(spans > 0, chances, 0))
        return np.where(rises < -slight, -np.inf, terms).sum(axis=0)

    def _candidates(self, w: Floats, values: Floats) -> Iterator[tuple[Floats, Floats | float]]:
        """Yield symmetric proposals for W, each with the logarithm of its Jacobian."""
        count, rng, pivot = self.count, self.rng, self._clock.pivot
        root = self.prior.root[:count, :count]

        def steps(least: float) -> Floats:
            return least ** rng.random(self.size) * rng.standard_normal(self.size)

        if self._clock.turns:
            yield np.where(rng.random(self.size) < 0.5, 2 * pivot - w, w), 0.0
        for _ in range(min(_ROUNDS, count)):
            logs = 2 * steps(0.3) / count**0.5
            yield pivot + np.exp(logs) * (w - pivot), count * logs
            # Open or close the gap beneath one value, by moving all from there on.
            sides = np.sign(w - pivot) if self._clock.turns else np.ones(w.shape)
            is_moved = values >= values[rng.integers(count)]
            new = w + sides * is_moved * steps(0.03) * self.prior.deviation.mean()
            keeps = (np.sign(new - pivot) == sides).all(axis=0) | (not self._clock.turns)
            yield np.where(keeps, new, w), 0.0
            for first in ((count + 1) ** rng.random(2) - 1).astype(np.intp):
                yield w + root[:, first, None] * steps(0.03), 0.0
