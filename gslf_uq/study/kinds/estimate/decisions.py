"""The multilevel estimator of a study, replayed on its store.

Its decisions depend on the samples alone, so any run of the study, resumed or not and on any number
of ranks, asks for the same counts.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Assessment, Combined, TermSamples, assess
from gslf_uq.montecarlo.mlmc import MlmcResult, run_mlmc
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy, Lacking
from gslf_uq.study.kinds.estimate.scrutiny import LEAST_WORK, UNMET_SHARE, Scrutiny
from gslf_uq.study.kinds.stored import table_of

_MORE_WORK = 4  # times the cost of its tolerance, that a run may spend on its doubts
_CLEAR_SAVING = 0.4  # a level is left out if that cuts the work to this share
# How many samples may wait for a branch of a formula that none has taken, and how many do at least.
_MOST_WAITING, _LEAST_WAITING = 1e6, 2**14
_TINY = 1e-100
_CLEARLY = 3  # errors, from which on a mean is not 0
_STAGE = 4  # the most that the error is to fall before the mean's size is looked at again


@dataclass(frozen=True)
class Outcome:
    hierarchy: Hierarchy
    counts: list[int]
    estimates: dict[str, Combined]
    doubts: list[Doubt]
    tolerance: float


class Multilevel:
    def __init__(self, store: SampleStore) -> None:
        self._store = store
        table = table_of(store)
        self.target, self.relative_tolerance = table["target"], table.get("relative_tolerance")
        #: A relative one makes this follow the estimate.
        self.tolerance: float = table.get("tolerance", math.inf)
        self._effort = table.get("effort", 1.0)
        self._reached: dict[tuple[float, ...], list[int]] = {}

    def next_counts(self) -> list[int] | None:
        """The counts to compute next, or None if the run is over."""
        outcome = self.replay()
        return None if isinstance(outcome, Outcome) else outcome

    def replay(self) -> Outcome | list[int]:
        hierarchy = Hierarchy.read(self._store)
        self.hierarchy = hierarchy.from_level(hierarchy.findings.first_useful_level)
        try:
            return self._decide()
        except Lacking as lacking:
            return lacking.args[0]

    def so_far(self) -> Outcome | None:
        """After a replay that lacked samples: what those in the store say."""
        counts = self.hierarchy.present
        return self._outcome(counts, is_final=False) if counts else None

    def assess(self, counts: list[int]) -> Assessment:
        """Of the target, after a replay. This brings a relative tolerance up to date."""
        hierarchy = self.hierarchy
        terms = hierarchy.of(self.target, counts)
        if self.relative_tolerance:
            mean = sum(float(np.mean(term.fine - term.coarse)) for term in terms)
            # A mean of exactly 0 has no size to go by.
            known = hierarchy.claims(counts).side_information(self.target)
            size = abs(mean) or known.surprise / counts[0] or _TINY
            self.tolerance = self.relative_tolerance * size
        known = self._foresee(counts)
        return assess(
            terms, hierarchy.first_regular, hierarchy.deterministic, known, hierarchy.replicates
        )

    def _decide(self) -> Outcome:
        counts = [self.hierarchy.pilot(0)]
        certain = self.hierarchy.claims(counts).certain_doubts()
        if any(self.target in doubt.quantities for doubt in certain):
            return self._outcome(counts, is_final=False)
        while self._first_level_is_in_the_way():
            self.hierarchy = self.hierarchy.from_level(self.hierarchy.levels[1])
        counts, allowance = [], 0.0
        while True:
            counts = (
                self._to_relative(counts) if self.relative_tolerance else self._run(counts).counts
            )
            cost = partial(self.hierarchy.cost, known=len(counts))
            allowance = allowance or self._effort * max(_MORE_WORK * cost(counts), LEAST_WORK)
            outcome = self._outcome(counts, is_final=True)
            wanted = [want.counts for want in self._scrutiny(counts).wants(outcome.estimates)]
            affordable = [more for more in wanted if more and cost(more) <= allowance]
            if not affordable:
                return outcome
            counts = min(affordable, key=cost)

    def _run(self, start: list[int]) -> MlmcResult:
        """Go on to the tolerance, from where the last replay had come on the same way."""
        hierarchy, way = self.hierarchy, (self.hierarchy.skipped, self.tolerance, *start)

        def sample(counts: list[int]) -> list[TermSamples]:
            self._reached[way] = counts
            return hierarchy.of(self.target, counts)

        return run_mlmc(
            sample,
            self.tolerance,
            len(hierarchy.levels),
            first_regular=hierarchy.first_regular,
            deterministic=hierarchy.deterministic,
            foresee=self._foresee,
            start=self._reached.get(way, start),
            replicates=hierarchy.replicates,
        )

    def _to_relative(self, start: list[int]) -> list[int]:
        """In stages, since the mean is only known to within the error of each."""
        hierarchy = self.hierarchy
        terms = min(max(hierarchy.first_regular + 2, len(start)), len(hierarchy.levels))
        counts = [*start, *map(hierarchy.pilot, range(len(start), terms))]
        while True:
            state = self.assess(counts)
            if state.error > self.tolerance and self._seems_zero(state, counts):
                return counts
            self.tolerance = max(self.tolerance, state.error / _STAGE)
            result = self._run(counts)
            if not result.converged or result.counts == counts:
                return result.counts
            counts = result.counts

    def _seems_zero(self, state: Assessment, counts: list[int]) -> bool:
        """Whether the mean is within its error of 0, and the next stage too much work to tell."""
        cost = self.hierarchy.cost(counts, len(counts))
        is_spent = _STAGE * cost > self._effort * LEAST_WORK
        return is_spent and abs(float(state.means.sum())) < _CLEARLY * state.error

    def _first_level_is_in_the_way(self) -> bool:
        """Whether it is so unlike the next that their two terms take more work than that alone."""
        hierarchy = self.hierarchy
        if hierarchy.deterministic or not 1 < hierarchy.first_regular < len(hierarchy.levels):
            return False
        if hierarchy.levels[0] >= hierarchy.findings.first_sound_level:
            return False
        first, second = hierarchy.of(self.target, [hierarchy.pilot(0), hierarchy.pilot(1)])
        cheap, dear = (math.sqrt(term.cost.mean()) for term in (first, second))
        both = first.fine.std() * cheap + (second.fine - second.coarse).std() * dear
        return bool(second.fine.std() * dear < math.sqrt(_CLEAR_SAVING) * both)

    def _foresee(self, counts: list[int]) -> SideInformation:
        known = self.hierarchy.claims(counts).side_information(
            self.target, UNMET_SHARE * self.tolerance
        )
        known = self.hierarchy.with_unseen_bias(self.target, counts, known)
        waiting = known.surprise / self.tolerance / self._effort
        if (
            not known.is_event
            and waiting > _MOST_WAITING
            and counts[0] >= self._effort * _LEAST_WAITING
        ):
            # The final estimate allows for it, and so misses the tolerance.
            known = replace(known, surprise=0.0)
        return replace(known, negligible=min(known.negligible, self.tolerance / 30))

    def _scrutiny(self, counts: list[int]) -> Scrutiny:
        return Scrutiny(
            self.hierarchy,
            counts,
            self.target,
            self.tolerance,
            self._effort,
            self.relative_tolerance,
        )

    def _outcome(self, counts: list[int], is_final: bool) -> Outcome:
        state = self.assess(counts)
        hierarchy, target, scrutiny = self.hierarchy, self.target, self._scrutiny(counts)
        known = {
            name: hierarchy.with_unseen_bias(name, counts, scrutiny.claims.side_information(name))
            for name in hierarchy.derived.names
        }
        known[target] = replace(known[target], negligible=self._foresee(counts).negligible)
        estimates = {name: hierarchy.estimate(name, counts, known[name]) for name in known}
        doubts = list(scrutiny.claims.certain_doubts())
        if not any(target in doubt.quantities for doubt in doubts):
            doubts += [want.doubt for want in scrutiny.wants(estimates) if want.doubt]
        if is_final and not any(target in doubt.quantities for doubt in doubts):
            is_zero = abs(state.means.sum()) < _CLEARLY * state.error
            if self.relative_tolerance and is_zero and state.error > self.tolerance:
                doubts.append(_for_a_zero_mean(target, state.error))
            else:
                doubts += scrutiny.shortfall(estimates[target], known[target])
        return Outcome(hierarchy, counts, estimates, doubts, self.tolerance)


def _for_a_zero_mean(name: str, error: float) -> Doubt:
    cause = f"The mean of {name} cannot be told from 0, so no share of it can be the tolerance."
    settings = {
        "estimate.relative_tolerance": None,
        "estimate.tolerance": float(f"{2 * error:.2g}"),
    }
    cure = f"{advice(settings)} If it is small but not 0, raise estimate.effort."
    return Doubt(cause=cause, cure=cure, settings=settings)
