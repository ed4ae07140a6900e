"""Sequential Monte Carlo over the holes.

A population takes one hole at a time: it draws W there, weighs each particle by how well it suits
the measurement, and when the weights are uneven, resamples and moves the particles by Markov steps.
Independent populations tell how far their union can be trusted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.conditioning.ensemble import Ensemble, tree_order
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import JITTER, whitener
from gslf_uq.fields.gaussian.field import ConditionedField, GaussianField
from gslf_uq.fields.seeds import Seed, Seeds

POPULATIONS = 16
MOST_HOLES, MOST_PARTICLES = 500, 2**24
BYTES = 160.0  # of a particle at a hole
_LEAST_EVENNESS = 0.5  # the effective share of the particles
_LAST_SWEEPS = 4, 8, 16  # one set after another, until the populations agree
_AGREED = 0.005
_NO_CHANCE = -40.0  # the logarithm of a measurement's likelihood, given those before it
_MOST_DISAGREEMENT = 0.2  # the share of a variance that lies between the populations


class Prior:
    """The law of W at the holes, which are put in order from coarse to fine."""

    def __init__(self, gaussian: GaussianField, holes: Holes) -> None:
        gaussian.require_normal("take further data")
        if len(holes) > MOST_HOLES:
            raise InputError(
                f"a field that jumps takes up to {MOST_HOLES} measurements, not {len(holes):,}. "
                "Thin out neighbours with equal values."
            )
        points = holes.points
        covariance = np.array([gaussian.covariance(point, points) for point in points])
        scale = float(gaussian.model.variance(points).max()) or 1e-200
        covariance += JITTER * scale * np.eye(len(holes))
        # Holes on a lattice tie, and rounding must not decide their order.
        unequal = covariance + np.diag(np.linspace(1e-8 * scale, 0, len(holes)))
        order = linalg.lapack.dpstrf(unequal, tol=0, lower=True)[1] - 1
        self.holes, self.mean = holes[order], gaussian.mean_at(points)[order, None]
        self.whitener = whitener(covariance[np.ix_(order, order)])
        self.root = linalg.solve_triangular(self.whitener, np.eye(len(holes)), lower=True)
        self.deviation = np.sqrt(covariance.diagonal()[order])


class Population(ABC):
    """Independent populations of particles, side by side, each resampled from its own.

    `state` has a row for each hole and a column for each particle, first for W.
    """

    def __init__(self, prior: Prior, state: Floats, rng: np.random.Generator) -> None:
        self.prior, self.state, self.rng, self.size = prior, state, rng, state.shape[2]
        #: How many holes have been taken.
        self.count = 0
        #: The logarithm of each hole's likelihood, given those before it.
        self.chances = np.zeros(len(prior.holes))

    @abstractmethod
    def add(self, hole: int, mean: Floats, deviation: float) -> Floats:
        """Fill the hole's row, given the normal law of W there. Return the weights' logarithms."""

    @abstractmethod
    def redraw(self, hole: int, mean: Floats, deviation: float) -> None:
        """A Markov step at one hole, given the law of W there that the other holes leave."""

    @abstractmethod
    def move(self) -> None:
        """Markov steps of many holes together, without which a smooth field could not move."""

    def whitened(self, w: Floats) -> Floats:
        count = len(w)
        return self.prior.whitener[:count, :count] @ (w - self.prior.mean[:count])

    def run(self) -> float:
        """Take all holes, and return the `_disagreement` that remains."""
        prior, weights = self.prior, np.zeros((POPULATIONS, self.size // POPULATIONS))
        for hole, row in enumerate(prior.whitener):
            known = row[:hole] @ (self.state[0, :hole] - prior.mean[:hole])
            added = self.add(hole, prior.mean[hole] - known / row[hole], 1 / row[hole])
            before, weights = logsumexp(weights, axis=1), weights + added.reshape(weights.shape)
            totals, self.count = logsumexp(weights, axis=1), hole + 1
            self.chances[hole] = np.median(totals - before)
            if not (self.chances[hole] > _NO_CHANCE and np.isfinite(totals).all()):
                raise InputError(
                    f"{prior.holes.named([hole])}: the field can hardly or never have the value "
                    f"{prior.holes.values[hole]:g} there, beside the other rows. Check the value "
                    "and the field's parameters, or give the measurements a noise."
                )
            shares, is_last = np.exp(weights - totals[:, None]), self.count == len(prior.holes)
            if is_last or np.sum(shares**2) * self.size * _LEAST_EVENNESS > POPULATIONS**2:
                kept = [k * len(own) + self._survivors(own) for k, own in enumerate(shares)]
                self.state, weights = self.state.take(np.concatenate(kept), axis=2), 0 * shares
                self._sweep(not is_last)
        for times in _LAST_SWEEPS:
            self._sweep(times)
            share = _disagreement(np.array(np.split(self.state, POPULATIONS, axis=2)), prior)
            if share < max(_AGREED, 4 * POPULATIONS / self.size):
                break
        return share

    def _survivors(self, shares: Floats) -> Indices:
        totals = shares.cumsum()
        marks = (np.arange(len(shares)) + self.rng.random()) / len(shares) * totals[-1]
        return np.minimum(totals.searchsorted(marks, "right"), shares.nonzero()[0][-1])

    def _sweep(self, times: int) -> None:
        white = self.prior.whitener[: self.count, : self.count]
        precision, w = white.T @ white, self.state[0, : self.count]
        pulls = precision @ self.prior.mean[: self.count]
        for _ in range(times):
            self.move()
            for hole, row in enumerate(precision):
                mean = w[hole] - (row @ w - pulls[hole]) / row[hole]
                self.redraw(hole, mean, row[hole] ** -0.5)


def default_particles(holes: int) -> int:
    return int(np.clip(2 ** (19 - holes.bit_length()), 2**12, 2**16))


def settle(
    gaussian: GaussianField,
    prior: Prior,
    population: Callable[[int, np.random.Generator], Population],
    particles: int | None,
    seed: Seed,
) -> tuple[ConditionedField, Floats]:
    """The Gaussian field given the holes, and the states of its particles."""
    holes = prior.holes
    usual = default_particles(len(holes))
    for wanted in (usual, 4 * usual) if particles is None else (particles,):
        particles = 2 ** (checks.count("particles", wanted, 1000) - 1).bit_length()
        checks.require_memory(BYTES * particles * len(holes), "the particles", "Lower particles.")
        made = population(particles, Seeds.of(seed).generator())
        if (share := made.run()) <= _MOST_DISAGREEMENT:
            break
    else:
        hardest = np.argsort(made.chances)[:3]
        raise InputError(
            f"{particles:,} particles do not settle the field's law, since their populations "
            f"disagree. The model expects {holes.named(hardest)} least. Check those and the "
            "field's parameters, raise particles, or give the measurements a larger noise."
        )
    # Two standard errors of the populations' mean, and the bias that each has from its size.
    error = 2 * (share / POPULATIONS) ** 0.5 + share
    state = made.state.take(tree_order(made.state[0].T), axis=2)
    latent = Holes(holes.points, state[0].mean(axis=1), np.zeros(len(holes)), holes.rows)
    return gaussian.given(latent, Ensemble(state[0].T.copy(), error)), state


def _disagreement(states: Floats, prior: Prior) -> float:
    """The largest share of its variance by which the populations' means of a feature differ."""
    w = states[:, 0] - prior.mean
    covariance = prior.root @ prior.root.T
    partners = (covariance - 2 * np.diag(covariance.diagonal())).argmax(axis=1)
    largest = 1 / states.shape[-1]
    # Products show which neighbours are on the same side, where F has two.
    for features in (*states.swapaxes(0, 1), w**2, w * w[:, partners]):
        for each in (features, features.mean(axis=1, keepdims=True)):
            between, total = each.mean(axis=2).var(axis=0, ddof=1), each.var(axis=(0, 2))
            varies = total > 1e-20 * np.mean(each**2)
            largest = max(largest, (between[varies] / total[varies]).max(initial=0))
    return float(largest)
