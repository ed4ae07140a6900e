"""Populations of particles that pass through the stages of a target side by side.

At each stage some particles are resampled as the starts of chains, and every round of the chains
adds particles, after Dau and Chopin's waste-free method. The populations share the goals and the
tuning, but no particles, so their scatter tells the error. All that is decided here follows from
the stored rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from gslf_uq.arrays import Floats, Indices
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.moves import Move, tuned
from gslf_uq.montecarlo.sequential.particles import (
    POPULATIONS,
    SCORE,
    Particles,
    Values,
    carried,
    resampled,
)
from gslf_uq.montecarlo.sequential.preconditioners import Preconditioner
from gslf_uq.montecarlo.sequential.rounds import Chains, Round, prior_round
from gslf_uq.montecarlo.sequential.targets import Target, Verdict
from gslf_uq.montecarlo.store import SampleStore

MOST_MOVES = 20  # in a round, at an effort of 1
_MOST_FITTED = 8192


@dataclass(frozen=True)
class Stage:
    """The particles of one law, as consecutive records. Record i is of population i % 16."""

    goal: float
    indices: range
    store: SampleStore = field(repr=False)

    @cached_property
    def columns(self) -> Values:
        return self.store.scalars(self.indices)

    @property
    def inside(self) -> Indices:
        """The records whose score is above 0."""
        return self.indices.start + np.flatnonzero(self.columns[SCORE] > 0)


class SmcRun:
    """One SMC run: the records from `first` on, in rounds of `chains`, a multiple of 16.

    The chains are `stretch` times as long as seems needed.
    """

    def __init__(
        self, store: SampleStore, target: Target, first: int, chains: int, stretch: int = 1
    ) -> None:
        self.stretch = stretch
        self.target, self.chains, self._store, self._end = target, chains, store, first
        self.stages: list[Stage] = []
        self._fitted: tuple[int, list[Preconditioner | None]] = (0, [])
        self.catch_up()

    def catch_up(self) -> None:
        """Take in the rounds that are stored whole."""
        while self._store.holds(range(self._end, self._end + self.chains)):
            first, start = self._store.scalars([self._end]), self._end
            if first["stage"][0] < len(self.stages):
                start = self.stages.pop().indices.start
            self._end += self.chains
            self.stages.append(Stage(float(first["goal"][0]), range(start, self._end), self._store))

    def verdict(self) -> float | Verdict:
        """The goal of a new stage if one is due, or else whether to go on."""
        rounds = len(self.stages[-1].indices) // self.chains if self.stages else 0
        if rounds < self.target.rounds:
            return Verdict.GO_ON
        last = self.stages[-1]
        return self.target.after(len(self.stages) - 1, last.goal, rounds, last.columns)

    @property
    def is_over(self) -> bool:
        return self.verdict() in (Verdict.ARRIVED, Verdict.STUCK)

    @property
    def is_stuck(self) -> bool:
        return self.verdict() == Verdict.STUCK

    @property
    def solves(self) -> int:
        return sum(int(stage.columns["solves"].sum()) for stage in self.stages)

    @property
    def is_held_back(self) -> bool:
        """Whether a round has made all the moves that the effort allows."""
        return any(stage.columns["solves"].max() >= self._most_moves for stage in self.stages)

    @property
    def _most_moves(self) -> int:
        return math.ceil(MOST_MOVES * self.target.effort * self.stretch)

    def log_masses(self, goal: float | None = None) -> Floats:
        """The log prior mean of each stage's weight, then of a `goal`'s: stages × populations."""
        goals = [stage.goal for stage in self.stages[1:]] + ([] if goal is None else [goal])
        rises = [np.zeros(POPULATIONS)]
        for stage, following in zip(self.stages, goals, strict=False):
            rows = self._log_weights(stage, following).reshape(-1, POPULATIONS)
            rises.append(logsumexp(rows, axis=0) - math.log(len(rows)))
        return np.cumsum(rises, axis=0)

    def next_round(self, seed: int, dimension: int, moves: Sequence[Move]) -> Round:
        """The round to compute next, for noise with `dimension` leading numbers."""
        indices, goal = range(self._end, self._end + self.chains), self.verdict()
        latest = np.arange(self._end - self.chains, self._end)
        if isinstance(goal, float):
            number, rng = len(self.stages), np.random.default_rng(stream(seed, self._end, "starts"))
            parents = self._resampled(self.stages[-1], goal, rng)
        elif len(self.stages) > 1:
            number, goal, parents = len(self.stages) - 1, self.stages[-1].goal, latest
        else:
            return prior_round(seed, indices, dimension, self.target.start)
        starts, length = Particles.read(self._store, parents), self.stretch
        if len(self.stages) > 1:
            last = self._store.scalars(latest)
            moves, length = tuned(moves, last), self._length_after(last)
        spreads = {name: _spread(starts.values[name]) for name in self.target.steering}
        spreads = {name: spread for name, spread in spreads.items() if spread}
        if self._fitted[0] != number:
            self._fitted = (
                number,
                [self._fit(self.stages[number - 1], goal, side) for side in (1, 0)],
            )
        kernel = length, moves, self._fitted[1], spreads
        return Chains(seed, indices, number, goal, self.target, parents, starts, *kernel)

    def _log_weights(self, stage: Stage, goal: float) -> Floats:
        weight, scores = self.target.log_weight, stage.columns[SCORE]
        return weight(goal, scores) - weight(stage.goal, scores)

    def _resampled(self, stage: Stage, goal: float, rng: np.random.Generator) -> Indices:
        log_weights, everyone = self._log_weights(stage, goal), np.arange(len(stage.indices))
        chosen = np.empty(self.chains, np.int64)
        for k in range(POPULATIONS):
            # One that has died out keeps its mass of 0, whichever particles it goes on with.
            own = everyone[k::POPULATIONS]
            own = own if np.isfinite(log_weights[own]).any() else everyone
            own = own[np.argsort(stage.columns[SCORE][own], kind="stable")]
            weights = np.exp(log_weights[own] - log_weights[own].max())
            chosen[k::POPULATIONS] = own[resampled(weights, self.chains // POPULATIONS, rng)]
        return stage.indices.start + chosen

    def _fit(self, stage: Stage, goal: float, side: int) -> Preconditioner | None:
        """Fit to every other population: one that saw the particles it moves would bias them."""
        rows = np.arange(len(stage.indices))[side::2][-_MOST_FITTED:]
        if not np.isfinite(log_weights := self._log_weights(stage, goal)[rows]).any():
            return None
        others = Particles.read(self._store, stage.indices.start + rows)
        noise, weights = others.leading.astype(float), np.exp(log_weights - log_weights.max())
        return self.target.preconditioner(noise, others.values[SCORE], weights)

    def _length_after(self, last: Values) -> int:
        before = self._store.scalars(last["parent"].astype(np.int64))
        watched = self.target.watched(carried(last))
        memory = max(_rank_correlation(before[name], last[name]) for name in watched)
        rate = math.log(min(max(memory, 0.1), 0.999)) / last["solves"][0]
        needed = round(self.stretch * math.log(self.target.memory) / rate)
        return min(max(needed, self.stretch), self._most_moves, 3 * int(last["solves"][0]))


def _rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation; 0 for numbers that differ by rounding alone."""
    if min(np.ptp(first), np.ptp(second)) <= 1e-8 * np.abs(first).max():
        return 0.0
    pairs = [(np.sort(values), values) for values in (first, second)]
    ranks = [row.searchsorted(values) + row.searchsorted(values, "right") for row, values in pairs]
    return float(np.corrcoef(ranks)[0, 1])


def _spread(values: Floats) -> float:
    """A robust standard deviation; 0 if it is rounding."""
    low, middle, high = np.quantile(values, [0.03, 0.5, 0.97])
    spread = 1.3 * float(np.abs(values.clip(low, high) - middle).mean())
    return spread if spread > 1e-9 * abs(middle) else 0.0
