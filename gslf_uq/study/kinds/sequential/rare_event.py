"""The course of a subset simulation: waves along each way to the event, until the sum is known."""

import math
from collections.abc import Sequence

from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.rounds import Round
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.kinds.sequential.course import EXTRAPOLATION, Course
from gslf_uq.study.kinds.sequential.way import Estimate, Way

#: The share of the tolerance that the bias may take.
MOST_BIAS = 0.9


class RareEvent(Course):
    def __init__(self, store: SampleStore) -> None:
        super().__init__(store)
        self.target, self.tolerance = self.table["target"], self.table["relative_tolerance"]
        self.ways = [Way(self, place) for place in range(self.derived.ways(self.target))]

    @property
    def estimate(self) -> Estimate | None:
        """None, until each way has been tried and one has led to the event."""
        parts = [Estimate.of(way.findings) for way in self.ways if way.findings]
        bounds = [way.bound for way in self.ways if way.is_stuck]
        is_whole = parts and len(parts) + len(bounds) == len(self.ways)
        return Estimate.total(parts, sum(bounds)) if is_whole else None

    def catch_up(self) -> tuple[Way, int] | None:
        """Take in the waves that count, and name the way and the part that are still to do."""
        while way := self._neediest():
            if (part := way.advance()) is not None:
                return way, part
        return None

    def next_round(self, dimension: int, moves: Sequence[Move]) -> Round | None:
        if (due := self.catch_up()) is None:
            return None
        way, part = due
        self.label = f"way {self.ways.index(way) + 1}, " * (len(self.ways) > 1) + way.label
        return way.round_of(part, dimension, moves)

    def _neediest(self) -> Way | None:
        if unsettled := next((way for way in self.ways if way.is_unsettled), None):
            return unsettled
        if (found := self.estimate) is None or any(way.has_given_up for way in self.ways):
            return None
        allowed = self.tolerance * found.mean
        bias = 0 if found.least_bias > MOST_BIAS * allowed else found.bias
        if math.hypot(found.standard_error, bias) <= allowed:
            return None
        return max((way for way in self.ways if way.findings), key=_gain)


def _gain(way: Way) -> float:
    """By how much more particles would lessen the error."""
    own, size = Estimate.of(way.findings), sum(each.size for each in way.findings)
    return math.hypot(own.standard_error, EXTRAPOLATION * own.change_error) / math.sqrt(size)
