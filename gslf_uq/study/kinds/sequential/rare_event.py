"""The course of a subset simulation: independent waves, each checked on the next level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.running.store import SampleStore
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.edge import Edge
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, SCORE, Particles
from gslf_uq.montecarlo.sequential.rounds import Checks, Round, prior_particles
from gslf_uq.montecarlo.sequential.targets import Thresholds, Verdict
from gslf_uq.montecarlo.sequential.wave import Wave
from gslf_uq.study.kinds.sequential.course import (
    CHECKS,
    EXTRAPOLATION,
    PARTICLES,
    PROBES,
    Course,
    first_index,
)

#: Of the first waves. Later ones grow, whatever the tolerance, so that a tighter one reuses them.
CHAINS = 16 * POPULATIONS
_MOST_DOUBLINGS = 5
# Populations that scatter by more leave much of the mean to the lucky ones that are still to come.
_MOST_SCATTER, _MOST_GROWTH = 1.2, 6
#: The share of the tolerance that the bias may take.
MOST_BIAS = 0.9
_PROBED_NUMBERS, _PROBES_EACH = 12, 8


@dataclass(frozen=True)
class Finding:
    """Of a wave. The level's `change` and its error, and the `hidden` bias, are probabilities."""

    size: int
    probabilities: Floats
    change: float
    change_error: float
    hidden: float
    solves: int
    particles: int

    @property
    def scatter(self) -> float:
        """The variance of the logarithms, with a low one for a population that found nothing."""
        floor = self.probabilities.mean() * math.exp(-4)
        return (
            float(np.log(np.maximum(self.probabilities, floor)).var(ddof=1)) if floor else math.inf
        )


class Estimate(NamedTuple):
    mean: float
    standard_error: float
    freedom: float
    change: float
    change_error: float
    hidden: float

    @classmethod
    def of(cls, findings: Sequence[Finding]) -> "Estimate":
        shares = np.array([each.size for each in findings], float)
        shares /= shares.sum()
        rows = np.array([each.probabilities for each in findings])
        mean = float(shares @ rows.mean(axis=1))
        parts = shares**2 * (rows / (mean or 1)).var(axis=1, ddof=1) / POPULATIONS
        freedom = (POPULATIONS - 1) * parts.sum() ** 2 / (parts @ parts) if parts.any() else 1
        change, errors, hidden = np.array(
            [(f.change, f.change_error, f.hidden) for f in findings]
        ).T
        of_level = shares @ change, math.hypot(*shares * errors), shares @ hidden
        return cls(mean, mean * math.sqrt(parts.sum()), freedom, *map(float, of_level))

    @property
    def bias(self) -> float:
        return EXTRAPOLATION * math.hypot(self.change, self.change_error) + self.hidden

    @property
    def least_bias(self) -> float:
        """What more waves would not remove."""
        return EXTRAPOLATION * max(abs(self.change) - self.change_error, 0) + self.hidden


class RareEvent(Course):
    def __init__(self, store: SampleStore) -> None:
        super().__init__(store)
        self.target, self.tolerance = self.table["target"], self.table["relative_tolerance"]
        self.findings: list[Finding] = []
        self.first = self._wave = self._new_wave()
        self.probes = range(
            start := first_index(0, PROBES), start + 2 * self._probed * _PROBES_EACH
        )

    @property
    def _probed(self) -> int:
        return min(len(self.store.metadata["leading_names"]), _PROBED_NUMBERS)

    @property
    def is_stuck(self) -> bool:
        return self.first.outlook() == Verdict.STUCK

    def catch_up(self) -> int | None:
        """Take in the waves that count, and name the part of the last one that is still to do."""
        for number in count(len(self.findings)):
            if self.is_stuck or (number and self._is_enough()):
                break
            self._wave.catch_up()
            if not self._wave.is_over:
                return PARTICLES
            if self.is_stuck:
                break
            if not self.stored(self._checks(number)):
                return CHECKS
            if not self.stored(self.probes):
                return PROBES
            self.findings.append(self._finding(self._wave, number))
            self._wave = self._new_wave()
        return None

    def next_round(self, dimension: int, moves: Sequence[Move]) -> Round | None:
        part, wave, number = self.catch_up(), self._wave, len(self.findings)
        self.label = f"wave {number + 1}, threshold {len(wave.stages)}"
        if part == PARTICLES:
            return wave.next_round(self.seed, dimension, moves)
        if part == CHECKS:
            return self._near_the_limit(wave, self._checks(number))
        return self._far_along_each_axis(dimension) if part == PROBES else None

    def _is_enough(self) -> bool:
        if self.findings[-1].scatter > _MOST_SCATTER:
            return self.has_given_up
        found = Estimate.of(self.findings)
        allowed = self.tolerance * found.mean
        bias = 0 if found.least_bias > MOST_BIAS * allowed else found.bias
        return math.hypot(found.standard_error, bias) <= allowed

    def _new_wave(self) -> Wave:
        number, growth = len(self.findings), self._growth(self.findings)
        chains = CHAINS << min(number // 4 + growth // 2, _MOST_DOUBLINGS)
        target, start = Thresholds(self.table["effort"]), first_index(number, PARTICLES)
        return Wave(self.store, target, start, chains, 1 << (growth + 1) // 2)

    @property
    def has_given_up(self) -> bool:
        """Whether the populations disagree, although they are as large as the effort allows."""
        *earlier, last = self.findings
        most = _MOST_GROWTH + math.log2(self.table["effort"])
        return last.scatter > _MOST_SCATTER and self._growth(earlier) >= most

    @staticmethod
    def _growth(findings: Sequence[Finding]) -> int:
        """How often the work of a population is to be doubled, for those that disagreed."""
        return sum(
            int(f.scatter > _MOST_SCATTER) + (f.scatter > 2 * _MOST_SCATTER) for f in findings
        )

    def _checks(self, number: int) -> range:
        return range(start := first_index(number, CHECKS), start + self._wave.chains)

    def _near_the_limit(self, wave: Wave, indices: range) -> Checks:
        rng = np.random.default_rng(stream(self.seed, indices.start, "starts"))
        parents, masses = Edge(wave).chosen(len(indices), rng)
        labels = {"parent": parents.astype(float), "mass": masses}
        return Checks(self.seed, indices, Particles.read(self.store, parents), labels)

    def _far_along_each_axis(self, dimension: int) -> Checks:
        """Samples with one leading number in a tail that is half as likely as the event seems."""
        last, rows = self.first.stages[-1], np.arange(len(self.probes))
        inside = last.indices.start + np.flatnonzero(last.columns[SCORE] > 0)
        tail = float(np.exp(self.first.log_masses(0.0)[-1]).mean()) / 2
        ways = rows // _PROBES_EACH
        places, signs = ways // 2, 1 - 2 * (ways % 2)
        probes = prior_particles(self.seed, self.probes, dimension)
        probes.leading[rows, places] = -signs * ndtri(
            tail * (rows % _PROBES_EACH + 0.5) / _PROBES_EACH
        )
        found = Particles.read(self.store, inside).leading[:, places] * signs > -ndtri(tail)
        return Checks(
            self.seed, self.probes, probes, {"way": ways.astype(float), "share": found.mean(axis=0)}
        )

    def _finding(self, wave: Wave, number: int) -> Finding:
        checks, masses = self.store.scalars(self._checks(number)), np.exp(wave.log_masses(0.0))
        before = self.store.scalars(checks["parent"].astype(np.int64))[SCORE]
        known = self.claims(self.quantities(wave.stages[-1].columns)).foresight(self.target)
        return Finding(
            wave.chains * wave.stretch,
            masses[-1],
            *Edge(wave).change(checks["mass"], before, checks[SCORE]),
            known.hidden_at(0) * masses[-2].mean(),
            sum(int(stage.columns["solves"].sum()) for stage in wave.stages) + len(before),
            sum(len(stage.indices) for stage in wave.stages),
        )
