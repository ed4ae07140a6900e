"""How much another level changes a rare event's probability, from particles near its limit."""

import math

import numpy as np
from scipy.special import expit

from gslf_uq.arrays import Floats, Indices
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, SCORE, resampled
from gslf_uq.montecarlo.sequential.smc import SmcRun

_ELSEWHERE = 0.25  # the share of the checks that is spread evenly over all stages
_CLEARLY = 3


class LimitState:
    """An SMC run as one weighted sample of the prior: each stage's particles short of the next."""

    def __init__(self, run: SmcRun) -> None:
        parts, masses = [], np.exp(run.log_masses(0.0))
        goals = [*(stage.goal for stage in run.stages[1:]), math.inf]
        for stage, own, goal in zip(run.stages, masses, goals, strict=False):
            scores = stage.columns[SCORE]
            rows = np.flatnonzero(scores <= goal)
            weights = own[rows % POPULATIONS] / len(scores)
            parts.append((stage.indices.start + rows, scores[rows], weights))
        self._records, self._scores, self._masses = map(np.concatenate, zip(*parts, strict=True))
        self._probability = float(masses[-1].mean())

        order = np.argsort(-self._scores)
        beneath = self._masses[order].cumsum()[:-1].searchsorted(math.e * self._probability)
        #: The margin within which the probability grows by a factor e.
        self._width = max(-self._scores[order[beneath]], 1e-200)

    def chosen(self, count: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
        """Choose records, the nearest to the limit first, with the probability each stands for."""
        near = self._masses * self._blurred(self._scores)
        chances = (1 - _ELSEWHERE) * near / (near.sum() or 1) + _ELSEWHERE / len(near)
        order = np.argsort(np.abs(self._scores), kind="stable")
        rows = order[resampled(chances[order], count, rng)]
        return self._records[rows], self._masses[rows] * chances.sum() / (count * chances[rows])

    def change(self, masses: Floats, before: Floats, after: Floats) -> tuple[float, float]:
        """The change and its standard error, from the chosen particles' scores on both levels.

        Few particles cross the limit, so it is blurred, unless those that do contradict that.
        """
        total = float(self._masses @ self._blurred(self._scores)) or 1.0
        smooth = masses * (self._blurred(after) - self._blurred(before)) * self._probability / total
        sharp = masses * ((after > 0).astype(float) - (before > 0))
        one_more = self._probability / len(masses)
        is_contradicted = abs(np.sum(sharp - smooth)) > _CLEARLY * math.hypot(*sharp, *smooth)
        parts = sharp if is_contradicted else smooth
        return float(parts.sum()), math.hypot(parts.std() * math.sqrt(len(parts)), one_more)

    def _blurred(self, scores: Floats) -> Floats:
        return expit(3 * np.clip(scores, -1e3 * self._width, 1e3 * self._width) / self._width)
