"""The stored terms of a multilevel estimate, from some level on."""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Combined, TermSamples, combine
from gslf_uq.montecarlo.mlmc import pilot_count
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.claims import Claims
from gslf_uq.study.audit.findings import Findings
from gslf_uq.study.kinds.stored import (
    Samples,
    derived_of,
    findings_of,
    leading_samples,
    replicates_of,
    shown_cost,
    term_start,
)
from gslf_uq.study.model.derived import Derived

_UNLIKE = 3


class Lacking(Exception):
    """The estimator asks for `args[0]` samples of each term, and the store lacks some."""


@dataclass(frozen=True)
class Hierarchy:
    """Its first term is the quantity itself, whatever coarser level was stored beside it.

    Attributes:
        skipped: How many of the study's terms lie beneath it.
        regular_level: The first level whose difference from the one beneath tells of the bias.
    """

    derived: Derived
    findings: Findings
    deterministic: bool
    regular_level: int
    replicates: int
    levels: range
    stored: list[Samples | None]
    skipped: int = 0

    @classmethod
    def read(cls, store: SampleStore) -> "Hierarchy":
        metadata, derived = store.metadata, derived_of(store)
        levels = range(metadata["first_level"], metadata["finest_level"] + 1)
        indices = (leading_samples(store, term_start(k)) for k in range(len(levels)))
        stored = [Samples.read(store, rows, derived) if rows else None for rows in indices]
        known = derived, findings_of(store), metadata["deterministic"], metadata["regular_level"]
        return cls(*known, replicates_of(store), levels, stored)

    def from_level(self, level: int) -> "Hierarchy":
        skip = min(max(level - self.levels[0], 0), len(self.levels) - 1)
        first, *others = self.stored[skip:]
        stored = [first.alone() if first else None, *others]
        return replace(self, levels=self.levels[skip:], stored=stored, skipped=self.skipped + skip)

    @property
    def first_regular(self) -> int:
        return max(self.regular_level - self.levels[0], 1)

    @property
    def present(self) -> list[int]:
        """The counts in the store, up to the first term without any."""
        return [len(samples) for samples in takewhile(bool, self.stored) if samples]

    def pilot(self, term: int) -> int:
        return pilot_count(term, self.first_regular, self.deterministic)

    def terms(self, counts: list[int]) -> list[Samples]:
        return [samples.first(count) for samples, count in self._holding(counts)]

    def of(self, name: str, counts: list[int]) -> list[TermSamples]:
        return [samples.term(name, count) for samples, count in self._holding(counts)]

    def _holding(self, counts: list[int]) -> list[tuple[Samples, int]]:
        pairs = list(zip(self.stored, counts, strict=False))
        if any(len(samples or ()) < count for samples, count in pairs):
            raise Lacking([0] * self.skipped + counts)
        return [(samples, count) for samples, count in pairs if samples]

    def claims(self, counts: list[int]) -> Claims:
        terms = self.terms(counts)
        best = {n: np.concatenate([t.fine[n] for t in terms[-2:]]) for n in self.derived.measured}
        seen = [term.fine for term in terms]
        if self.deterministic:
            # Only the finest level tells of the one particle, and a lone first level is not it.
            seen = seen[-1:] if len(terms) > 1 or len(self.levels) == 1 else []
        else:
            seen += [term.coarse for term in terms[1:]]
        return Claims(self.findings, self.derived, terms[0].fine, best, self.levels, seen)

    def estimate(self, name: str, counts: list[int], known: SideInformation) -> Combined:
        held = self._holding(counts)
        cost = shown_cost(*(samples for samples, _ in held))
        return combine(
            [samples.term(name, count, cost) for samples, count in held],
            first_regular=self.first_regular,
            deterministic=self.deterministic,
            side_information=known,
            replicates=self.replicates,
        )

    def with_unseen_bias(
        self, name: str, counts: list[int], known: SideInformation
    ) -> SideInformation:
        """A comparison that no sample of the finest term has flipped hides its inputs' bias."""
        last, derived = self.of(name, counts)[-1], self.derived
        if not derived.has_branches(name) or np.any(last.fine != last.coarse):
            return known
        inputs = {n: self.estimate(n, counts, SideInformation()) for n in derived.inputs(name)}
        values = {n: found.mean + _scatter(self.of(n, counts)) for n, found in inputs.items()}
        bias = derived.propagated(name, {n: found.bias or 0 for n, found in inputs.items()}, values)
        later = np.maximum(np.arange(len(self.levels)) - len(counts) + 1, 0)
        return replace(known, hidden=(known.hidden + bias / 4.0**later).tolist())

    def cost(self, counts: list[int], known: int) -> float:
        """Of these counts. A term beyond the `known` ones costs as the last two suggest."""
        costs = [float(samples.columns["cost"][0]) for samples, _ in self._holding([1] * known)]
        costs.append(costs[-1] * max(costs[-1] / costs[max(known - 2, 0)], 2))
        return float(np.dot(counts, costs[: len(counts)]))


def _scatter(terms: list[TermSamples]) -> Floats:
    """About their mean. A coarsest level that is far off may also scatter far too much."""
    many, best = terms[0].fine, terms[-1].fine
    is_too_wide = len(best) > 1 and many.std() > _UNLIKE * best.std()
    return (many - many.mean()) * (best.std() / many.std() if is_too_wide else 1)
