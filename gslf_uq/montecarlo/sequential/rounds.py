"""Rounds: one step of every Markov chain, which any rank can compute for any chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.seeds import Seeds
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.montecarlo.seeds import entropy, stream
from gslf_uq.montecarlo.sequential.moves import PRECONDITIONED, TALLIES, Move
from gslf_uq.montecarlo.sequential.particles import PHASES, POPULATIONS, SCORE, Particles, Values
from gslf_uq.montecarlo.sequential.preconditioners import Preconditioner
from gslf_uq.montecarlo.sequential.targets import Target

#: A model: the score of each sample of a batch, and its other numbers.
type Evaluate = Callable[[Noise], Values]
type Columns = dict[str, np.ndarray]

#: All levels beyond that of the checks add as much again as it does, if the error falls as h does.
EXTRAPOLATION = 2
#: How many occurrences a count of 0 does not rule out.
UNSEEN = 3.7
_FAR = 4.0  # the square of a jump in standard deviations, beyond which it counts no more


def prior_particles(seed: int, indices: Sequence[int], dimension: int) -> Particles:
    """Draw particles from the prior, without evaluating them."""
    leading, phases = np.empty((len(indices), dimension), np.float32), []
    for row, rng in zip(leading, _generators(seed, indices), strict=True):
        row[:] = rng.standard_normal(dimension)
        phases.append(rng.integers(2**32, size=PHASES, dtype=np.uint32))
    return Particles(np.array(indices), leading, np.array(phases), {})


@dataclass(frozen=True)
class Evaluations:
    """A round that evaluates given particles, and stores `labels` with them."""

    seed: int
    indices: range
    particles: Particles
    labels: Columns

    def compute(self, members: range, evaluate: Evaluate) -> Columns:
        rows = np.arange(members.start, members.stop) - self.indices.start
        labels = {name: column[rows].astype(float) for name, column in self.labels.items()}
        particles = self.particles[rows]
        return replace(particles, values=evaluate(particles.noise(self.seed))).columns() | labels


@dataclass(frozen=True)
class Chains:
    """A round of `length` Metropolis steps from each of the `starts`, the records `parents`.

    Attributes:
        preconditioners: For the even chains and the odd, each fitted to the other's populations.
        spreads: The scale of the numbers whose travel is measured.
    """

    seed: int
    indices: range
    stage: int
    goal: float
    target: Target
    parents: Indices
    starts: Particles
    length: int
    moves: Sequence[Move]
    preconditioners: Sequence[Preconditioner | None]
    spreads: dict[str, float]

    def compute(self, members: range, evaluate: Evaluate) -> Columns:
        rows = np.arange(members.start, members.stop) - self.indices.start
        current, generators = self.starts[rows], [*_generators(self.seed, members)]
        tally, chains = np.zeros((len(TALLIES), len(self.moves), len(rows))), np.arange(len(rows))
        bounds = np.cumsum([move.share for move in self.moves])
        for strata in self._strata[:, rows]:
            size = 2 + PHASES + current.leading.shape[1]
            normals = np.array([rng.standard_normal(size) for rng in generators])
            for_kind, luck = np.array([rng.random(2) for rng in generators]).T
            kinds = bounds[:-1].searchsorted(for_kind * bounds[-1])
            proposed, log_ratios = self._proposed(current, kinds, rows % 2, normals, strata)
            proposed = replace(proposed, values=evaluate(proposed.noise(self.seed)))
            scores = np.array([proposed.values[SCORE], current.values[SCORE]])
            new, old = self.target.log_weight(self.goal, scores)
            accepted = np.log1p(-luck) <= log_ratios + new - old
            travel = accepted * self._travel(current, proposed)
            drifts = travel * normals[:, :2].T
            tally[:, kinds, chains] += np.ones(len(rows)), accepted, travel, *drifts
            current = current.replaced(accepted, proposed)
        columns = current.columns() | _labels(current, self.stage, self.goal, self.length)
        for move, counts in zip(self.moves, tally.transpose(1, 0, 2), strict=True):
            tuning = np.outer([move.step, move.turn], np.ones(len(rows)))
            keys = (f"{key}/{move.name}" for key in (*TALLIES, "step", "turn"))
            columns |= zip(keys, (*counts, *tuning), strict=True)
        return columns | {"parent": self.parents[rows].astype(float)}

    @cached_property
    def _strata(self) -> Floats:
        """Normal numbers, as steps × chains, that are spread evenly over each population."""
        rng = np.random.default_rng(stream(self.seed, self.indices.start, "strata"))
        ranks, within = rng.random((2, self.length, len(self.indices) // POPULATIONS, POPULATIONS))
        shares = (ranks.argsort(axis=1) + within) / ranks.shape[1]
        return ndtri(shares.clip(1e-16, 1 - 1e-16)).reshape(self.length, -1)

    def _proposed(
        self, current: Particles, kinds: Indices, sides: Indices, normals: Floats, strata: Floats
    ) -> tuple[Particles, Floats]:
        bare = replace(current, values={})
        leading, phases, log_ratios = bare.leading.copy(), bare.phases.copy(), np.zeros(len(bare))
        for group in np.unique(2 * kinds + sides).tolist():
            own, move = np.flatnonzero(2 * kinds + sides == group), self.moves[group // 2]
            preconditioner, (others, fresh) = (
                self.preconditioners[group % 2],
                np.split(normals[own], [2 + PHASES], 1),
            )
            fresh = preconditioner.stratified(fresh, strata[own]) if preconditioner else fresh
            proposal = move.propose(
                bare[own], others, fresh, preconditioner if move.name == PRECONDITIONED else None
            )
            leading[own], phases[own], log_ratios[own] = proposal
        return replace(bare, leading=leading, phases=phases), log_ratios

    def _travel(self, old: Particles, new: Particles) -> Floats:
        jumps = [
            np.minimum(np.abs(new.values[name] - old.values[name]), _FAR**0.5 * spread) / spread
            for name, spread in self.spreads.items()
        ]
        return np.mean(np.square(jumps), axis=0) if jumps else np.ones(len(old))


type Round = Evaluations | Chains


def prior_round(seed: int, indices: range, dimension: int, goal: float) -> Evaluations:
    """A round of independent samples of the prior."""
    drawn = prior_particles(seed, indices, dimension)
    return Evaluations(seed, indices, drawn, _labels(drawn, 0, goal, 1))


def _labels(particles: Particles, stage: int, goal: float, solves: int) -> Columns:
    shared = {"stage": stage, "goal": goal, "solves": solves}
    columns = {name: np.full(len(particles), value, float) for name, value in shared.items()}
    return columns | {"reach": np.abs(particles.leading).max(axis=1)}


def _generators(seed: int, indices: Sequence[int]) -> list[np.random.Generator]:
    return [*Seeds(entropy(seed, indices, "Markov chain")).generators()]
