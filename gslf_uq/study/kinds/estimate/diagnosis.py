"""A multilevel estimate at some counts: its doubts, and the work that would remove them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Assessment, Combined, assess
from gslf_uq.montecarlo.mlmc import pilot_count
from gslf_uq.study.audit.claims import for_an_infinite_mean
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.kinds.conclusions import advised, doubted
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy

#: The cost that a run may always spend on its doubts: that of some 100,000 small solves.
LEAST_WORK = 5e7
_UNMET_SHARE = 0.3  # of the tolerance, that rare data may add
# How many samples may wait for a branch of a formula that none has taken, and how many do at least.
_MOST_WAITING, _LEAST_WAITING = 1e6, 2**14
_MOST_GROWTH = 4
_MOST_CONSTANT_SAMPLES = 4096
_MOSTLY = 0.7
_CLEARLY = 3  # errors, from which on a mean is not 0
_REUSED = "The stored samples are reused."


class Want(NamedTuple):
    """Counts that may settle a question, if any would, and the doubt that remains otherwise."""

    counts: list[int] | None
    doubt: Doubt | None


class Diagnosis:
    """The estimates from a hierarchy's samples, judged against the target's `tolerance`."""

    def __init__(self, hierarchy: Hierarchy, tolerance: float) -> None:
        self.hierarchy, self.tolerance, self._table = hierarchy, tolerance, hierarchy.run.table
        self._target, self._effort = self._table["target"], self._table.get("effort", 1.0)
        self._claims, self._counts = hierarchy.claims, hierarchy.counts

    @cached_property
    def known(self) -> SideInformation:
        """What is known of the target, as far as the choice of counts is to heed it."""
        target, tolerance, effort = self._target, self.tolerance, self._effort
        known = self._claims.side_information(target, _UNMET_SHARE * tolerance)
        known = self.hierarchy.with_unseen_bias({target: known})[target]
        is_too_rare = not known.is_event and known.surprise / tolerance / effort > _MOST_WAITING
        if is_too_rare and self._counts[0] >= effort * _LEAST_WAITING:
            known = replace(known, surprise=0.0)  # the final estimate allows for it
        return replace(known, negligible=min(known.negligible, tolerance / 30))

    @cached_property
    def state(self) -> Assessment:
        """The target's terms and errors."""
        return assess(self.hierarchy.of(self._target), self.known, self.hierarchy.design)

    @property
    def seems_zero(self) -> bool:
        """Whether the target misses its tolerance, and its mean cannot be told from 0."""
        error = self.state.error
        return bool(error > self.tolerance and abs(self.state.means.sum()) < _CLEARLY * error)

    @cached_property
    def _all_known(self) -> dict[str, SideInformation]:
        known = {n: self._claims.side_information(n) for n in self.hierarchy.run.derived.names}
        known[self._target] = replace(known[self._target], negligible=self.known.negligible)
        return self.hierarchy.with_unseen_bias(known)

    @cached_property
    def estimates(self) -> dict[str, Combined]:
        return self.hierarchy.estimates(self._all_known)

    def doubts(self, is_final: bool) -> list[Doubt]:
        """All doubts. Only a run that `is_final` is blamed for missing its tolerance."""
        doubts = list(self._claims.certain_doubts())
        if self._target not in doubted(doubts):
            doubts += [want.doubt for want in self.wants() if want.doubt]
        if is_final and self._target not in doubted(doubts) and (doubt := self._shortfall()):
            doubts.append(doubt)
        return doubts

    def wants(self) -> Iterator[Want]:
        """The open questions that more work may settle."""
        claims = self._claims
        for unmet in claims.unmet_causes():
            want = self._for_samples(unmet.cause, unmet.quantities, unmet.enough, unmet.topic)
            is_spent = self._counts[0] >= self._effort * _MOST_CONSTANT_SAMPLES
            yield want._replace(counts=None) if unmet.is_constant and is_spent else want
        if claims.unmet(self._target) > _UNMET_SHARE * self.tolerance:
            yield self._for_samples("", [], 0)._replace(doubt=None)
        lost = doubted(claims.certain_doubts())
        for name, estimate in self.estimates.items():
            if name not in lost and (cause := claims.heavy_tail(name, estimate.tails)):
                if (enough := estimate.tails.enough) is None:
                    yield Want(None, for_an_infinite_mean(name, cause).of_a_tail())
                else:
                    counts, doubt = self._for_samples(cause, [name], enough, "heavy tail")
                    yield Want(counts, doubt and doubt.of_a_tail())
            if name not in lost and estimate.stalled:
                yield self._for_another_level(name)

    def _shortfall(self) -> Doubt | None:
        """Why the target has missed its tolerance, if it has."""
        name, tolerance, count, level = (
            self._target,
            self.tolerance,
            self._counts[0],
            self.hierarchy.level,
        )
        estimate, known, bias = (
            self.estimates[name],
            self._all_known[name],
            self.estimates[name].bias,
        )
        if (relative := self._table.get("relative_tolerance")) and self.seems_zero:
            return advised(
                f"The mean of {name} cannot be told from 0, so no share of it can be the "
                "tolerance.",
                {
                    "estimate.relative_tolerance": None,
                    "estimate.tolerance": _rounded(2 * self.state.error),
                },
                "If it is small but not 0, raise estimate.effort.",
            )
        if bias is not None and math.hypot(estimate.standard_error or 0, bias) <= tolerance:
            return None
        size, doubt = self._claims.largest_hidden(name, level)
        rare = max(self._claims.unmet(name), known.surprise / count)
        if rare > max(size, _UNMET_SHARE * tolerance):
            cause = f"Outcomes too rare for {count:,} samples may add {rare:.2g} to {name}."
            return self._with_effort(cause, 2 * rare / tolerance)
        hidden = known.hidden_at(len(self._counts) - 1)
        if bias is None or hidden < _MOSTLY * bias:
            shown = "unknown" if bias is None else f"about {bias:.2g}"
            cause = f"max_level stops the levels at {level}, where the bias is {shown}."
            halvings = math.log2(2 * (bias or 2 * tolerance) / tolerance)
            more = max(math.ceil(halvings / min(max(estimate.rates.mean or 1, 0.5), 2)), 1)
            return advised(cause, {"estimate.max_level": level + more}, _REUSED)
        cause = doubt.cause if doubt else "The solver and the loads' quadrature are not exact."
        cause += f" That biases {name} by up to {size:.2g}."
        if doubt and (doubt.settings or size > abs(estimate.mean)):
            doubt = doubt.model_copy(update={"cause": cause})
            return doubt.about(*self._resting_on(name)) if size > abs(estimate.mean) else doubt
        settings = {"estimate.tolerance": _rounded(2 * hidden)}
        if relative:
            settings = {
                "estimate.relative_tolerance": _rounded(min(2 * hidden * relative / tolerance, 0.9))
            }
        return advised(cause, settings, f"Or else: {doubt.cure}" if doubt else "")

    def _resting_on(self, name: str) -> list[str]:
        return self.hierarchy.run.derived.resting_on([name]) or [name]

    def _for_samples(self, cause: str, names: list[str], enough: int, topic: str = "") -> Want:
        count, *others = self._counts
        following = max(min(enough, _MOST_GROWTH * count), 2 * count)
        doubt = self._for_work(cause, [max(enough, following), *others])
        return Want([following, *others], doubt.about(*names).under(topic))

    def _for_another_level(self, name: str) -> Want:
        hierarchy, counts = self.hierarchy, self._counts
        cause = (
            f"The differences of {name} do not fall up to level {hierarchy.level}, so its bias is "
            "unknown, and may be infinite."
        )
        more, doubt = None, advised(cause, {"estimate.max_level": hierarchy.level + 1}, _REUSED)
        if len(counts) < len(hierarchy.levels):
            more = [*counts, pilot_count(len(counts), hierarchy.design)]
            doubt = self._for_work(cause, more)
        return Want(more, doubt.about(*self._resting_on(name)).under("stalled"))

    def _for_work(self, cause: str, counts: list[int]) -> Doubt:
        wanted, spent = map(self.hierarchy.cost, (counts, self._counts))
        return self._with_effort(cause, 2 * wanted / max(spent, self._effort * LEAST_WORK))

    def _with_effort(self, cause: str, factor: float) -> Doubt:
        return advised(
            cause, {"estimate.effort": math.ceil(self._effort * max(factor, 8))}, _REUSED
        )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
