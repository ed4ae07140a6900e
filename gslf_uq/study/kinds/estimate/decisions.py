"""The multilevel estimator of a study, replayed on its store.

Its decisions depend on the samples alone, so any run of the study, resumed or not and on any number
of ranks, asks for the same counts.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

from gslf_uq.montecarlo.estimators.allocation import run_mlmc
from gslf_uq.montecarlo.estimators.foresight import Foresight
from gslf_uq.montecarlo.estimators.terms import Combined
from gslf_uq.montecarlo.running.store import SampleStore
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy, Lacking
from gslf_uq.study.kinds.estimate.scrutiny import LEAST_WORK, UNMET_SHARE, Scrutiny

_MORE_WORK = 4  # times the cost of its tolerance, that a run may spend on its doubts
_CLEAR_SAVING = 0.4  # a level is left out if that cuts the work to this share
# How many samples may wait for a branch of a formula that none has taken, and how many do at least.
_MOST_WAITING, _LEAST_WAITING = 1e6, 2**14


@dataclass(frozen=True)
class Outcome:
    hierarchy: Hierarchy
    counts: list[int]
    estimates: dict[str, Combined]
    doubts: list[Doubt]


class Multilevel:
    def __init__(self, store: SampleStore) -> None:
        self._store = store
        table = store.metadata["provenance"]["study"]["estimate"]
        self.target, self.tolerance = table["target"], table["tolerance"]
        self._effort = table.get("effort", 1.0)

    def next_counts(self) -> list[int] | None:
        """The counts to compute next, or None if the run is over."""
        outcome = self.replay()
        return None if isinstance(outcome, Outcome) else outcome

    def replay(self) -> Outcome | list[int]:
        hierarchy = Hierarchy.read(self._store)
        self._hierarchy = hierarchy.from_level(hierarchy.findings.first_useful_level)
        try:
            return self._decide()
        except Lacking as lacking:
            return lacking.args[0]

    def so_far(self) -> Outcome | None:
        """After a replay that lacked samples: what those in the store say."""
        counts = self._hierarchy.present
        return self._outcome(counts, is_final=False) if counts else None

    def _decide(self) -> Outcome:
        counts = [self._hierarchy.pilot(0)]
        certain = self._hierarchy.claims(counts).certain_doubts()
        if any(self.target in doubt.quantities for doubt in certain):
            return self._outcome(counts, is_final=False)
        while self._first_level_is_in_the_way():
            self._hierarchy = self._hierarchy.from_level(self._hierarchy.levels[1])
        hierarchy, counts, allowance = self._hierarchy, [], 0.0
        while True:
            counts = run_mlmc(
                partial(hierarchy.of, self.target),
                self.tolerance,
                len(hierarchy.levels),
                first_regular=hierarchy.first_regular,
                deterministic=hierarchy.deterministic,
                foresee=self._foresee,
                start=counts,
            ).counts
            cost = partial(hierarchy.cost, known=len(counts))
            allowance = allowance or self._effort * max(_MORE_WORK * cost(counts), LEAST_WORK)
            outcome = self._outcome(counts, is_final=True)
            wanted = [want.counts for want in self._scrutiny(counts).wants(outcome.estimates)]
            affordable = [more for more in wanted if more and cost(more) <= allowance]
            if not affordable:
                return outcome
            counts = min(affordable, key=cost)

    def _first_level_is_in_the_way(self) -> bool:
        """Whether it is so unlike the next that their two terms take more work than that alone."""
        hierarchy = self._hierarchy
        if hierarchy.deterministic or not 1 < hierarchy.first_regular < len(hierarchy.levels):
            return False
        if hierarchy.levels[0] >= hierarchy.findings.first_sound_level:
            return False
        first, second = hierarchy.of(self.target, [hierarchy.pilot(0), hierarchy.pilot(1)])
        cheap, dear = (math.sqrt(term.cost.mean()) for term in (first, second))
        both = first.fine.std() * cheap + (second.fine - second.coarse).std() * dear
        return bool(second.fine.std() * dear < math.sqrt(_CLEAR_SAVING) * both)

    def _foresee(self, counts: list[int]) -> Foresight:
        known = self._hierarchy.claims(counts).foresight(self.target, UNMET_SHARE * self.tolerance)
        known = self._hierarchy.with_unseen_bias(self.target, counts, known)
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
        return Scrutiny(self._hierarchy, counts, self.target, self.tolerance, self._effort)

    def _outcome(self, counts: list[int], is_final: bool) -> Outcome:
        hierarchy, target, scrutiny = self._hierarchy, self.target, self._scrutiny(counts)
        known = {
            name: hierarchy.with_unseen_bias(name, counts, scrutiny.claims.foresight(name))
            for name in hierarchy.derived.names
        }
        known[target] = replace(known[target], negligible=self._foresee(counts).negligible)
        estimates = {name: hierarchy.estimate(name, counts, known[name]) for name in known}
        doubts = list(scrutiny.claims.certain_doubts())
        if not any(target in doubt.quantities for doubt in doubts):
            doubts += [want.doubt for want in scrutiny.wants(estimates) if want.doubt]
        if is_final and not any(target in doubt.quantities for doubt in doubts):
            doubts += scrutiny.shortfall(estimates[target], known[target])
        return Outcome(hierarchy, counts, estimates, doubts)
