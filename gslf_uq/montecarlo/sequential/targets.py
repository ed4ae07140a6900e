"""The laws that lead from the prior to a posterior, or to an event. A `goal` names one of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import optimize, special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.sequential.particles import LARGEST_SCORE, POPULATIONS, SCORE
from gslf_uq.montecarlo.sequential.preconditioners import Ellipsoid, Preconditioner, Tail

Verdict = Enum("Verdict", "GO_ON ARRIVED STUCK")

_KEPT_WEIGHT = 0.5  # the effective share of the particles, after a rise of the temperature
_MOST_TEMPERATURES = 100
_HOPELESS_MISFIT, _HOPELESS_REACH = 1e-12, 9.0
_FEWEST_SURVIVORS = 4 * POPULATIONS
_MOST_WAITING = 160  # rounds on a plateau
_MOST_THRESHOLDS = 40
_TIED = 1e-7  # of the distance to the limit


@dataclass(frozen=True)
class Target(ABC):
    """A sequence of laws. `effort` multiplies a round's moves, and the wait on a plateau."""

    effort: float

    #: The prior's goal.
    start = 0.0
    #: The rounds of a stage. Each adds a particle to every chain.
    rounds = 4
    #: The correlation that a round aims for, between its start and its end.
    memory = 0.3

    @abstractmethod
    def log_weight(self, goal: float, scores: Floats) -> Floats:
        """The logarithm of a law's density against the prior, up to a constant."""

    @abstractmethod
    def after(
        self, stage: int, goal: float, rounds: int, columns: Mapping[str, Floats]
    ) -> float | Verdict:
        """The next goal, given a stage that has at least its usual rounds."""

    @abstractmethod
    def preconditioner(self, noise: Floats, scores: Floats, weights: Floats) -> Preconditioner:
        """Fit a preconditioner to particles of this stage and their weights in the next."""

    def watched(self, values: Mapping[str, Floats]) -> list[str]:
        """The numbers that the moves are to mix."""
        return [SCORE]

    @property
    def steering(self) -> list[str]:
        """The numbers by whose travel the moves are tuned."""
        return [SCORE]


@dataclass(frozen=True)
class Tempering(Target):
    """Tempering. The score is −χ²/2 of the `observations`, and the goal its factor, up to 1.

    `observed` are the model's numbers that the score rests on.
    """

    observations: int
    observed: Sequence[str] = ()

    def log_weight(self, goal: float, scores: Floats) -> Floats:
        return goal * scores

    def after(
        self, stage: int, goal: float, rounds: int, columns: Mapping[str, Floats]
    ) -> float | Verdict:
        if goal == 1:
            return Verdict.GO_ON if rounds < 2 * self.rounds else Verdict.ARRIVED
        scores = columns[SCORE]
        misfit = special.chdtrc(self.observations, -2 * goal * np.median(scores))
        is_far = np.median(columns["reach"]) > _HOPELESS_REACH
        is_lost = is_far or scores.max() <= -LARGEST_SCORE
        if misfit < _HOPELESS_MISFIT or is_lost or stage >= _MOST_TEMPERATURES:
            return Verdict.STUCK

        def spare(log_rise: float) -> float:
            weights = np.exp(math.exp(log_rise) * (scores - scores.max()))
            return weights.sum() ** 2 / (weights @ weights) / len(weights) - _KEPT_WEIGHT

        if spare(most := math.log(1 - goal)) >= 0:
            return 1.0
        least = -math.log(100 * float(np.ptp(scores)))
        return min(goal + math.exp(optimize.brentq(spare, least, most, xtol=1e-3)), 1.0)

    def preconditioner(self, noise: Floats, scores: Floats, weights: Floats) -> Preconditioner:
        return Ellipsoid.around(noise, weights)

    def watched(self, values: Mapping[str, Floats]) -> list[str]:
        return [*values]

    @property
    def steering(self) -> list[str]:
        return [SCORE, *self.observed]


@dataclass(frozen=True)
class Thresholds(Target):
    """Subset simulation. The event is a score above 0, and a goal the score to exceed."""

    start, rounds, memory = -math.inf, 5, 0.6

    def log_weight(self, goal: float, scores: Floats) -> Floats:
        return np.where(scores > goal, 0.0, -np.inf)

    def after(
        self, stage: int, goal: float, rounds: int, columns: Mapping[str, Floats]
    ) -> float | Verdict:
        scores = np.sort(columns[SCORE])[::-1]
        wanted = len(scores) // max(rounds, self.rounds)
        bound, tie = scores[wanted], _TIED * abs(scores[wanted])
        if np.count_nonzero(scores > 0) >= wanted / 2:
            return Verdict.ARRIVED
        if stage >= _MOST_THRESHOLDS:
            return Verdict.STUCK
        above = np.count_nonzero(scores > bound + tie)
        if above >= wanted / 2:
            return float(bound + tie)
        # A plateau. First leave behind what lies beneath it, then wait for enough to rise from it.
        beneath = scores[scores < bound - tie]
        if len(beneath) > len(scores) / 2:
            return float(beneath[0])
        if above < _FEWEST_SURVIVORS and rounds < _MOST_WAITING * self.effort:
            return Verdict.GO_ON
        if above < POPULATIONS:
            return Verdict.STUCK
        return Verdict.ARRIVED if scores[above - 1] > 0 else float(bound + tie)

    def preconditioner(self, noise: Floats, scores: Floats, weights: Floats) -> Preconditioner:
        return Tail.beyond(noise, scores, float(np.mean(weights > 0)))
