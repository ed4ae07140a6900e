"""The multilevel estimator of a study, replayed on its store.

Its decisions depend on the samples alone, so any run of the study, resumed or not and on any number
of ranks, asks for the same counts.
"""

import math
from itertools import zip_longest

import numpy as np

from gslf_uq.compat.stored_runs import is_released
from gslf_uq.montecarlo.estimators.terms import TermSamples
from gslf_uq.montecarlo.mlmc import MlmcResult, allocate, first_counts, pilot_count, run_mlmc
from gslf_uq.montecarlo.noise import SEQUENCE_LENGTH
from gslf_uq.output.digits import significant, to_error
from gslf_uq.study.kinds.conclusions import doubted
from gslf_uq.study.kinds.estimate.diagnosis import LEAST_WORK, Diagnosis
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy, Lacking
from gslf_uq.study.kinds.stored import StoredRun

_MORE_WORK = 4  # times the cost of its tolerance, that a run may spend on its doubts
_CLEAR_SAVING = 0.4  # a level is left out if that cuts the work to this share
_TINY = 1e-100
_STAGE = 4  # the most that the error is to fall before the mean's size is looked at again
_SAMPLING_SHARE = 0.5  # of the squared tolerance, at least
_FARTHEST = 1e6  # times the present error, for a tolerance that is a share of almost nothing


def term_start(term: int) -> int:
    """The first index of a term's samples."""
    return (term + 1) * SEQUENCE_LENGTH


class Multilevel:
    """The choice of a run's levels and counts."""

    def __init__(self, run: StoredRun) -> None:
        self._stored_run, self._target = run, run.table["target"]
        self._relative, self._effort = (
            run.table.get("relative_tolerance"),
            run.table.get("effort", 1.0),
        )
        #: A relative one makes this follow the estimate.
        self._tolerance: float = run.table.get("tolerance", math.inf)
        self._reached: dict[tuple[float, ...], list[int]] = {}

    def replay(self) -> tuple[Diagnosis | None, list[int] | None]:
        """The estimate from the stored samples, if any, and the counts still to compute, if any."""
        run = self._stored_run
        levels = range(run.metadata["first_level"], run.metadata["finest_level"] + 1)
        terms = [run.samples(term_start(k)) for k in range(len(levels))]
        self._stored = Hierarchy(run, levels, terms).from_level(run.findings.first_useful_level)
        try:
            return self._decide(), None
        except Lacking as lacking:
            counts = self._stored.counts
            return self._diagnosis(counts) if counts else None, lacking.args[0]

    def outlook(self, found: Diagnosis, asked: list[int] | None) -> tuple[str, float]:
        """A progress label, and the work after the counts `asked`, as a multiple of theirs."""
        state, tolerance, hierarchy = found.state, found.tolerance, found.hierarchy
        label = (
            f"{self._target} {to_error(state.means.sum(), state.error)}, "
            f"error {significant(state.error, 2)} of {significant(tolerance, 2)}"
        )
        if not asked or hierarchy.design.deterministic or not state.error:
            return label, 0.0
        costs, seconds = (
            np.array([t.columns[key].mean() for t in hierarchy.terms])
            for key in ("cost", "seconds")
        )
        allowed = max(tolerance, state.error / _FARTHEST) ** 2
        budget = max(allowed - (state.bias.size**2 if state.bias else 0), _SAMPLING_SHARE * allowed)
        final = allocate(state, costs, budget, hierarchy.design.replicates)
        rows = zip_longest(hierarchy.counts, asked[hierarchy.skipped :], final, fillvalue=0)
        now, soon, last = np.maximum.accumulate(np.array([*rows]).T)
        # A term that is yet to come takes as much longer as its mesh is larger.
        seconds = np.append(seconds, seconds[-1] * 4.0 ** np.arange(1, len(now) - len(seconds) + 1))
        return label, float((last - soon) @ seconds / max((soon - now) @ seconds, 1e-9))

    def _diagnosis(self, counts: list[int]) -> Diagnosis:
        """Judge these counts, and bring a relative tolerance up to date."""
        hierarchy = self._stored.first(counts)
        if self._relative:
            mean = sum(float(np.mean(t.fine - t.coarse)) for t in hierarchy.of(self._target))
            # A mean of exactly 0 has no size to go by.
            surprise = hierarchy.claims.side_information(self._target).surprise
            self._tolerance = self._relative * (abs(mean) or surprise / counts[0] or _TINY)
        return Diagnosis(hierarchy, self._tolerance)

    def _decide(self) -> Diagnosis:
        pilot = self._stored.first([pilot_count(0, self._stored.design)])
        if self._target in doubted(pilot.claims.certain_doubts()):
            return self._diagnosis(pilot.counts)
        while self._should_drop_first_level():
            self._stored = self._stored.from_level(self._stored.levels[1])
        counts, allowance = list[int](), 0.0
        while True:
            counts = self._to_relative(counts) if self._relative else self._run(counts).counts
            found = self._diagnosis(counts)
            cost = found.hierarchy.cost
            allowance = allowance or self._effort * max(_MORE_WORK * cost(counts), LEAST_WORK)
            affordable = [more for more, _ in found.wants() if more and cost(more) <= allowance]
            if not affordable:
                return found
            counts = min(affordable, key=cost)

    def _run(self, start: list[int]) -> MlmcResult:
        """Go on to the tolerance, from where the last replay of the same step had come."""
        stored, step = self._stored, (self._stored.skipped, self._tolerance, *start)

        def sample(counts: list[int]) -> list[TermSamples]:
            self._reached[step] = counts
            return stored.first(counts).of(self._target)

        return run_mlmc(
            sample,
            self._tolerance,
            len(stored.levels),
            known_at=lambda counts: Diagnosis(stored.first(counts), self._tolerance).known,
            start=self._reached.get(step, start),
            **stored.design._asdict(),
        )

    def _to_relative(self, start: list[int]) -> list[int]:
        """Go on in stages, since the mean is only known to within the error of each."""
        counts = first_counts(start, len(self._stored.levels), self._stored.design)
        while True:
            found = self._diagnosis(counts)
            is_spent = _STAGE * found.hierarchy.cost(counts) > self._effort * LEAST_WORK
            if is_spent and found.seems_zero:
                return counts
            self._tolerance = max(self._tolerance, found.state.error / _STAGE)
            result = self._run(counts)
            if not result.converged or result.counts == counts:
                return result.counts
            counts = result.counts

    def _should_drop_first_level(self) -> bool:
        """Whether it is so unlike the next that their two terms take more work than that alone."""
        stored, design = self._stored, self._stored.design
        least = 2 if is_released(stored.run.store.identity) else 1
        if design.deterministic or not least <= design.first_regular < len(stored.levels):
            return False
        if stored.levels[0] >= stored.run.findings.first_sound_level:
            return False
        first, second = stored.first([pilot_count(k, design) for k in (0, 1)]).of(self._target)
        cheap, dear = (math.sqrt(term.cost.mean()) for term in (first, second))
        both = first.fine.std() * cheap + (second.fine - second.coarse).std() * dear
        return bool(second.fine.std() * dear < math.sqrt(_CLEAR_SAVING) * both)
