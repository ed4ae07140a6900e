"""One way to a rare event: independent waves, each checked on the next level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.limit_state import LimitState
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, SCORE, Particles
from gslf_uq.montecarlo.sequential.rounds import Checks, Round, prior_particles
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.sequential.targets import Thresholds, Verdict
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.kinds.sequential.course import (
    CHECKS,
    EXTRAPOLATION,
    PARTICLES,
    PROBES,
    UNSEEN,
    Course,
    first_index,
    measured_in,
)

#: Of the first waves. Later ones grow, whatever the tolerance, so that a tighter one reuses them.
CHAINS = 16 * POPULATIONS
_MOST_DOUBLINGS = 5
# Populations that scatter by more leave much of the mean to the lucky ones that are still to come.
_MOST_SCATTER, _MOST_GROWTH = 1.2, 6
_PROBES_EACH = 8


@dataclass(frozen=True)
class Finding:
    """Of a wave. The level's `change` and its error, and the `hidden` bias, are probabilities."""

    size: int
    probabilities: Floats
    change: float
    change_error: float
    hidden: float
    cause: Doubt | None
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

    @classmethod
    def total(cls, parts: Sequence["Estimate"], unknown: float) -> "Estimate":
        """Of independent parts, and of others that add up to at most `unknown`."""
        means, errors, freedoms, changes, change_errors, hidden = np.array(parts).T
        mean, error = min(means.sum(), 1), math.hypot(*errors)
        freedom = 1 / np.sum((errors / error) ** 4 / freedoms) if error else 1
        of_level = changes.sum(), math.hypot(*change_errors), hidden.sum() + unknown
        return cls(*map(float, (mean, error, freedom, *of_level)))

    @property
    def bias(self) -> float:
        return EXTRAPOLATION * math.hypot(self.change, self.change_error) + self.hidden

    @property
    def least_bias(self) -> float:
        """What more waves would not remove."""
        return EXTRAPOLATION * max(abs(self.change) - self.change_error, 0) + self.hidden


class Way:
    """The one at this `place` among the margins of the target."""

    def __init__(self, course: Course, place: int) -> None:
        self._course, self._store, self._place = course, course.store, place
        self._target, self._effort = course.table["target"], course.table["effort"]
        self.findings: list[Finding] = []
        self.first = self._wave = self._new_wave()
        count = 2 * len(course.probed) * _PROBES_EACH
        self.probes = range(start := first_index(place, PROBES), start + count)

    @property
    def is_stuck(self) -> bool:
        return self.first.outlook() == Verdict.STUCK

    @property
    def bound(self) -> float:
        """On the probability, roughly, if it is stuck."""
        scores, mass = self.first.stages[-1].columns[SCORE], np.exp(self.first.log_masses()[-1])
        return float(mass.mean() * min(2 * (np.sum(scores > 0) + UNSEEN) / len(scores), 1))

    @property
    def is_unsettled(self) -> bool:
        if self.is_stuck or self.has_given_up:
            return False
        return not self.findings or self.findings[-1].scatter > _MOST_SCATTER

    @property
    def label(self) -> str:
        return f"wave {len(self.findings) + 1}, threshold {len(self._wave.stages)}"

    def advance(self) -> int | None:
        """Take in one more wave, or name the part of it that is still to do."""
        self._wave.catch_up()
        if not self._wave.is_over:
            return PARTICLES
        if self.is_stuck:
            return None
        if not self._course.stored(self._checks):
            return CHECKS
        if not self._course.stored(self.probes):
            return PROBES
        self.findings.append(self._finding(self._wave))
        self._wave = self._new_wave()
        return None

    def round_of(self, part: int, dimension: int, moves: Sequence[Move]) -> Round:
        if part == PARTICLES:
            return self._wave.next_round(self._course.seed, dimension, moves)
        return self._near_the_limit() if part == CHECKS else self._far_along_each_axis(dimension)

    def _start(self, part: int) -> int:
        ways = self._course.derived.ways(self._target)
        return first_index(len(self.findings) * ways + self._place, part)

    def _new_wave(self) -> SmcRun:
        growth, target = self._growth(self.findings), Thresholds(self._effort)
        chains = CHAINS << min(len(self.findings) // 4 + growth // 2, _MOST_DOUBLINGS)
        return SmcRun(self._store, target, self._start(PARTICLES), chains, 1 << (growth + 1) // 2)

    @property
    def has_given_up(self) -> bool:
        """Whether the populations disagree, although they are as large as the effort allows."""
        if not self.findings or self.findings[-1].scatter <= _MOST_SCATTER:
            return False
        return self._growth(self.findings[:-1]) >= _MOST_GROWTH + math.log2(self._effort)

    @staticmethod
    def _growth(findings: Sequence[Finding]) -> int:
        """How often the work of a population is to be doubled, for those that disagreed."""
        return sum(
            int(f.scatter > _MOST_SCATTER) + (f.scatter > 2 * _MOST_SCATTER) for f in findings
        )

    @property
    def _checks(self) -> range:
        return range(start := self._start(CHECKS), start + self._wave.chains)

    def _near_the_limit(self) -> Checks:
        seed, indices = self._course.seed, self._checks
        rng = np.random.default_rng(stream(seed, indices.start, "starts"))
        parents, masses = LimitState(self._wave).chosen(len(indices), rng)
        labels = {"parent": parents.astype(float), "mass": masses}
        return Checks(seed, indices, Particles.read(self._store, parents), labels)

    def _far_along_each_axis(self, dimension: int) -> Checks:
        """Samples with one leading number in a tail that is half as likely as the event seems."""
        last, rows = self.first.stages[-1], np.arange(len(self.probes))
        inside = last.indices.start + np.flatnonzero(last.columns[SCORE] > 0)
        tail = float(np.exp(self.first.log_masses(0.0)[-1]).mean()) / 2
        sides = rows // _PROBES_EACH
        places, signs = sides // 2, 1 - 2 * (sides % 2)
        probes = prior_particles(self._course.seed, self.probes, dimension)
        probes.leading[rows, places] = -signs * ndtri(
            tail * (rows % _PROBES_EACH + 0.5) / _PROBES_EACH
        )
        found = Particles.read(self._store, inside).leading[:, places] * signs > -ndtri(tail)
        return Checks(
            self._course.seed,
            self.probes,
            probes,
            {"side": sides.astype(float), "share": found.mean(axis=0)},
        )

    def _finding(self, wave: SmcRun) -> Finding:
        course, last = self._course, wave.stages[-1]
        checks, masses = self._store.scalars(self._checks), np.exp(wave.log_masses(0.0))
        before = self._store.scalars(checks["parent"].astype(np.int64))[SCORE]
        # Where several ways are open, they share the particle.
        margins = course.derived.margins(self._target, measured_in(last.columns, course.derived))
        shares = (last.columns[SCORE] > 0) / np.maximum(np.sum(margins > 0, axis=0), 1)
        probabilities = masses[-2] * shares.reshape(-1, POPULATIONS).mean(axis=0)
        return Finding(
            wave.chains * wave.stretch,
            probabilities,
            *LimitState(wave).change(checks["mass"], before, checks[SCORE]),
            *self._hidden(wave, float(probabilities.mean())),
            sum(int(stage.columns["solves"].sum()) for stage in wave.stages) + len(before),
            sum(len(stage.indices) for stage in wave.stages),
        )

    def _hidden(self, wave: SmcRun, probability: float) -> tuple[float, Doubt | None]:
        """The bias that the next level does not show, and its main cause."""
        course, last = self._course, wave.stages[-1]
        mass = float(np.exp(wave.log_masses()[-1]).mean())
        claims = course.claims(course.quantities(last.columns), course.findings_for(np.arange(0)))
        cause = claims.largest_hidden(self._target, course.level)[1]
        parts = [(claims.side_information(self._target).hidden_at(0) * mass, cause)]
        inside = last.indices.start + np.flatnonzero(last.columns[SCORE] > 0)
        parts += [(e.of_spread * probability, e.doubt) for e in course.findings_for(inside).fields]
        if 0 < probability < 1:
            # As if the margin were a normal number, with a share of its variance missing.
            share, cause = course.lost(self._target)
            parts.append((abs(ndtr(ndtri(probability) / (1 + share) ** 0.5) - probability), cause))
        return sum(size for size, _ in parts), max(parts, key=lambda part: part[0])[1]
