"""Subset simulation: independent SMC runs for each failure mode, until their sum is known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.limit_state import LimitState
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import (
    CHECKS,
    PARTICLES,
    POPULATIONS,
    PROBES,
    SCORE,
    Particles,
    Values,
    sequence,
)
from gslf_uq.montecarlo.sequential.rounds import (
    EXTRAPOLATION,
    UNSEEN,
    Evaluations,
    Round,
    prior_particles,
)
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.sequential.targets import Thresholds
from gslf_uq.montecarlo.store import SampleStore

#: The first runs' chains. Later runs grow whatever the tolerance, so a tighter one reuses them.
CHAINS = 16 * POPULATIONS
#: The share of the tolerance that the bias may take.
MOST_BIAS = 0.9
_MOST_DOUBLINGS = 5
# Populations that scatter by more leave much of the mean to the lucky ones that are still to come.
_MOST_SCATTER, _MOST_GROWTH = 1.2, 6
_PROBES_EACH = 8


@dataclass(frozen=True)
class Replicate:
    """What one SMC run found. The next level's `change` and the `hidden` bias are probabilities."""

    run: SmcRun
    probabilities: Floats
    change: float
    change_error: float
    hidden: float
    cause: Any  # of that bias

    @property
    def size(self) -> int:
        return self.run.chains * self.run.stretch

    @property
    def doublings(self) -> int:
        """How often later runs double their work, since these populations disagree: 0, 1 or 2."""
        floor = self.probabilities.mean() * math.exp(-4)  # for a population that found nothing
        scatter = np.log(np.maximum(self.probabilities, floor)).var(ddof=1) if floor else math.inf
        return int(scatter > _MOST_SCATTER) + int(scatter > 2 * _MOST_SCATTER)


class Probability(NamedTuple):
    """An estimated probability, with its sampling error and what tells of its bias."""

    mean: float
    standard_error: float
    freedom: float
    change: float
    change_error: float
    hidden: float

    @classmethod
    def of(cls, modes: Sequence["FailureMode"]) -> "Probability":
        """The sum over failure modes of the weighted means of their runs."""
        sizes = [np.array([each.size for each in mode.results]) for mode in modes]
        shares = np.concatenate([own / own.sum() for own in sizes if own.size])
        results = [each for mode in modes for each in mode.results]
        rows = np.array([each.probabilities for each in results])
        mean = float(shares @ rows.mean(axis=1))
        parts = shares**2 * (rows / (mean or 1)).var(axis=1, ddof=1) / POPULATIONS
        freedom = (POPULATIONS - 1) * parts.sum() ** 2 / (parts @ parts) if parts.any() else 1
        change, errors, hidden = (
            shares * np.array([(r.change, r.change_error, r.hidden) for r in results]).T
        )
        unknown = sum(mode.bound for mode in modes if mode.first.is_stuck)
        of_level = float(change.sum()), math.hypot(*errors), float(hidden.sum()) + unknown
        return cls(min(mean, 1.0), mean * math.sqrt(parts.sum()), freedom, *of_level)

    @property
    def bias(self) -> float:
        return EXTRAPOLATION * math.hypot(self.change, self.change_error) + self.hidden

    @property
    def least_bias(self) -> float:
        """The bias that more runs would not remove."""
        return EXTRAPOLATION * max(abs(self.change) - self.change_error, 0) + self.hidden


@dataclass
class SubsetSimulation:
    """The rounds that find an event's probability to within a relative `tolerance`.

    Attributes:
        mode_count: How many margins the event has. Their runs take turns.
        probed: How many leading numbers are probed in their tails.
        margins: Gives the margins of stored particles, as modes × particles.
        hidden: Gives the bias of a run's probability that the next level hides, and its cause.
    """

    store: SampleStore
    seed: int
    tolerance: float
    effort: float
    mode_count: int
    probed: int
    margins: Callable[[Values], Floats]
    hidden: Callable[[SmcRun, float], tuple[float, Any]]

    def __post_init__(self) -> None:
        self.modes = [FailureMode(self, place) for place in range(self.mode_count)]

    @property
    def estimate(self) -> Probability | None:
        """The probability, once each failure mode has been tried and one has led to the event."""
        is_tried = all(mode.results or mode.first.is_stuck for mode in self.modes)
        return (
            Probability.of(self.modes) if is_tried and any(m.results for m in self.modes) else None
        )

    def catch_up(self) -> tuple["FailureMode", int] | None:
        """Take in the runs that count, and name the mode and the part that are still to do."""
        while mode := self._neediest():
            if (part := mode.advance()) is not None:
                return mode, part
        return None

    def next_round(self, dimension: int, moves: Sequence[Move]) -> tuple[str, Round] | None:
        """The round to compute next, with a label for the progress, or None at the end."""
        if (due := self.catch_up()) is None:
            return None
        mode, part = due
        label = f"failure mode {mode.place + 1}, " * (self.mode_count > 1)
        label += f"replicate {len(mode.results) + 1}, threshold {len(mode.run.stages)}"
        if part == PARTICLES:
            return label, mode.run.next_round(self.seed, dimension, moves)
        return label, mode.checks_round() if part == CHECKS else mode.probes_round(dimension)

    def _neediest(self) -> "FailureMode | None":
        if unsettled := next((mode for mode in self.modes if mode.is_unsettled), None):
            return unsettled
        if (found := self.estimate) is None or any(mode.has_given_up for mode in self.modes):
            return None
        allowed = self.tolerance * found.mean
        bias = 0 if found.least_bias > MOST_BIAS * allowed else found.bias
        if math.hypot(found.standard_error, bias) <= allowed:
            return None
        return max((mode for mode in self.modes if mode.results), key=FailureMode.gain)


class FailureMode:
    """The SMC runs for one of the event's margins, each checked on the next level."""

    def __init__(self, whole: SubsetSimulation, place: int) -> None:
        self._whole, self._store, self.place = whole, whole.store, place
        self.results: list[Replicate] = []
        self.first = self._start_run()
        self.probes = sequence(place, PROBES, 2 * whole.probed * _PROBES_EACH)

    @property
    def bound(self) -> float:
        """A rough bound on the probability, if the first run is stuck."""
        scores, mass = self.first.stages[-1].columns[SCORE], np.exp(self.first.log_masses()[-1])
        return float(mass.mean() * min(2 * (np.sum(scores > 0) + UNSEEN) / len(scores), 1))

    @property
    def is_unsettled(self) -> bool:
        """Whether it needs another run, whatever the tolerance."""
        is_open = not self.results or self.results[-1].doublings > 0
        return is_open and not (self.first.is_stuck or self.has_given_up)

    @property
    def has_given_up(self) -> bool:
        """Whether the populations disagree, although they are as large as the effort allows."""
        *earlier, last = [each.doublings for each in self.results] or [0]
        return last > 0 and sum(earlier) >= _MOST_GROWTH + math.log2(self._whole.effort)

    def gain(self) -> float:
        """By how much more particles would lessen the error."""
        own, size = Probability.of([self]), sum(each.size for each in self.results)
        return math.hypot(own.standard_error, EXTRAPOLATION * own.change_error) / math.sqrt(size)

    def advance(self) -> int | None:
        """Take in one more run, or name the part of it that is still to do."""
        self.run.catch_up()
        if not self.run.is_over:
            return PARTICLES
        if self.first.is_stuck:
            return None
        for part, indices in ((CHECKS, self._checks), (PROBES, self.probes)):
            if not self._store.holds(indices):
                return part
        self.results.append(self._result(self.run))
        self._start_run()
        return None

    def checks_round(self) -> Evaluations:
        """The particles to solve on the next level, most of them near the limit."""
        seed, indices = self._whole.seed, self._checks
        rng = np.random.default_rng(stream(seed, indices.start, "starts"))
        parents, masses = LimitState(self.run).chosen(len(indices), rng)
        labels = {"parent": parents.astype(float), "mass": masses}
        return Evaluations(seed, indices, Particles.read(self._store, parents), labels)

    def probes_round(self, dimension: int) -> Evaluations:
        """Samples with one leading number in a tail that is half as likely as the event seems."""
        last, rows, seed = self.first.stages[-1], np.arange(len(self.probes)), self._whole.seed
        tail = float(np.exp(self.first.log_masses(0.0)[-1]).mean()) / 2
        sides, slices = np.divmod(rows, _PROBES_EACH)
        places, signs = sides // 2, 1 - 2 * (sides % 2)
        probes = prior_particles(seed, self.probes, dimension)
        probes.leading[rows, places] = -signs * ndtri(tail * (slices + 0.5) / _PROBES_EACH)
        found = Particles.read(self._store, last.inside).leading[:, places] * signs > -ndtri(tail)
        return Evaluations(seed, self.probes, probes, {"side": sides, "share": found.mean(axis=0)})

    def _start_run(self) -> SmcRun:
        whole, growth = self._whole, sum(each.doublings for each in self.results)
        chains = CHAINS << min(len(self.results) // 4 + growth // 2, _MOST_DOUBLINGS)
        number, stretch = len(self.results) * whole.mode_count + self.place, 1 << (growth + 1) // 2
        self._checks, first = sequence(number, CHECKS, chains), sequence(number, PARTICLES).start
        self.run = SmcRun(self._store, Thresholds(whole.effort), first, chains, stretch)
        return self.run

    def _result(self, run: SmcRun) -> Replicate:
        last, checks = run.stages[-1].columns, self._store.scalars(self._checks)
        before = self._store.scalars(checks["parent"].astype(np.int64))[SCORE]
        # Where several modes fail, they share the particle.
        shares = (last[SCORE] > 0) / np.maximum(np.sum(self._whole.margins(last) > 0, axis=0), 1)
        probabilities = np.exp(run.log_masses()[-1]) * shares.reshape(-1, POPULATIONS).mean(axis=0)
        change = LimitState(run).change(checks["mass"], before, checks[SCORE])
        return Replicate(
            run, probabilities, *change, *self._whole.hidden(run, float(probabilities.mean()))
        )
