"""What stands in the way of a multilevel estimate's claims, and the work that would remove it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Combined
from gslf_uq.study.audit.claims import for_an_infinite_mean
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy

#: The cost that a run may always spend on its doubts: that of some 100,000 small solves.
LEAST_WORK = 5e7
#: The share of the tolerance that rare data may add.
UNMET_SHARE = 0.3
_MOST_GROWTH = 4
_MOST_CONSTANT_SAMPLES = 4096
_MOSTLY = 0.7


class Want(NamedTuple):
    """Counts that may settle a question, if any would, and the doubt that remains otherwise."""

    counts: list[int] | None
    doubt: Doubt | None


class Scrutiny:
    def __init__(
        self,
        hierarchy: Hierarchy,
        counts: list[int],
        target: str,
        tolerance: float,
        effort: float,
        relative_tolerance: float | None,
    ) -> None:
        self._hierarchy, self._counts, self._level = (
            hierarchy,
            counts,
            hierarchy.levels[len(counts) - 1],
        )
        self._target, self._tolerance, self._effort = target, tolerance, effort
        self._relative_tolerance = relative_tolerance
        self.claims = hierarchy.claims(counts)

    def wants(self, estimates: Mapping[str, Combined]) -> Iterator[Want]:
        claims = self.claims
        for unmet in claims.unmet_causes():
            want = self._for_samples(unmet.cause, unmet.quantities, unmet.enough, unmet.topic)
            is_spent = self._counts[0] >= self._effort * _MOST_CONSTANT_SAMPLES
            yield want._replace(counts=None) if unmet.is_constant and is_spent else want
        if claims.unmet(self._target) > UNMET_SHARE * self._tolerance:
            yield self._for_samples("", [], 0)._replace(doubt=None)
        lost = {name for doubt in claims.certain_doubts() for name in doubt.quantities}
        for name, estimate in estimates.items():
            if name in lost:
                continue
            if cause := claims.heavy_tail(name, estimate.tails):
                if (enough := estimate.tails.enough) is None:
                    yield Want(None, for_an_infinite_mean(name, cause).of_a_tail())
                else:
                    counts, doubt = self._for_samples(cause, [name], enough, "heavy tail")
                    yield Want(counts, doubt and doubt.of_a_tail())
            if estimate.stalled:
                yield self._for_another_level(name)

    def shortfall(self, estimate: Combined, known: SideInformation) -> Iterator[Doubt]:
        """Why the target has missed its tolerance, if it has."""
        name, tolerance, bias = self._target, self._tolerance, estimate.bias
        if bias is not None and math.hypot(estimate.standard_error or 0, bias) <= tolerance:
            return
        size, doubt = self.claims.largest_hidden(name, self._level)
        rare = max(self.claims.unmet(name), known.surprise / self._counts[0])
        hidden = known.hidden_at(len(self._counts) - 1)
        if rare > max(size, UNMET_SHARE * tolerance):
            cause = (
                f"Outcomes too rare for {self._counts[0]:,} samples may add {rare:.2g} to {name}."
            )
            yield self._with_effort(cause, 2 * rare / tolerance)
        elif bias is None or hidden < _MOSTLY * bias:
            shown = "unknown" if bias is None else f"about {bias:.2g}"
            cause = f"max_level stops the levels at {self._level}, where the bias is {shown}."
            halvings = math.log2(2 * (bias or 2 * tolerance) / tolerance)
            rate = min(max(estimate.rates.mean or 1, 0.5), 2)
            yield _reusing(
                cause, {"estimate.max_level": self._level + max(math.ceil(halvings / rate), 1)}
            )
        else:
            cause = doubt.cause if doubt else "The solver and the loads' quadrature are not exact."
            cause += f" That biases {name} by up to {size:.2g}."
            if doubt and (doubt.settings or size > abs(estimate.mean)):
                lost = self._hierarchy.derived.resting_on([name]) or [name]
                doubt = doubt.model_copy(update={"cause": cause})
                yield doubt.about(*lost) if size > abs(estimate.mean) else doubt
                return
            settings = {"estimate.tolerance": float(f"{2 * hidden:.2g}")}
            if self._relative_tolerance:
                share = min(2 * hidden * self._relative_tolerance / tolerance, 0.9)
                settings = {"estimate.relative_tolerance": float(f"{share:.2g}")}
            cure = f"{advice(settings)} Or else: {doubt.cure}" if doubt else advice(settings)
            yield Doubt(cause=cause, cure=cure, settings=settings)

    def _for_samples(self, cause: str, names: list[str], enough: int, topic: str = "") -> Want:
        count, *others = self._counts
        following = max(min(enough, _MOST_GROWTH * count), 2 * count)
        doubt = self._for_work(cause, [max(enough, following), *others])
        return Want([following, *others], doubt.about(*names).under(topic))

    def _for_another_level(self, name: str) -> Want:
        hierarchy, counts = self._hierarchy, self._counts
        cause = (
            f"The differences of {name} do not fall up to level {self._level}, so its bias is "
            "unknown, and may be infinite."
        )
        names = hierarchy.derived.resting_on([name]) or [name]
        if len(counts) == len(hierarchy.levels):
            more, doubt = None, _reusing(cause, {"estimate.max_level": self._level + 1})
        else:
            more = [*counts, hierarchy.pilot(len(counts))]
            doubt = self._for_work(cause, more)
        return Want(more, doubt.about(*names).under("stalled"))

    def _for_work(self, cause: str, counts: list[int]) -> Doubt:
        wanted, spent = (self._hierarchy.cost(c, len(self._counts)) for c in (counts, self._counts))
        return self._with_effort(cause, 2 * wanted / max(spent, self._effort * LEAST_WORK))

    def _with_effort(self, cause: str, factor: float) -> Doubt:
        return _reusing(cause, {"estimate.effort": math.ceil(self._effort * max(factor, 8))})


def _reusing(cause: str, settings: dict[str, Any]) -> Doubt:
    cure = f"{advice(settings)} The stored samples are reused."
    return Doubt(cause=cause, cure=cure, settings=settings)
