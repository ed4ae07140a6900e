"""The stored terms of an estimate. A one-level estimate has one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.compat.stored_runs import shown_cost
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Combined, Design, TermSamples, combine_each
from gslf_uq.study.audit.claims import Claims
from gslf_uq.study.kinds.stored import Samples, StoredRun

_UNLIKE = 3


class Lacking(Exception):
    """The estimator asks for `args[0]` samples of each term, and the store lacks some."""


@dataclass(frozen=True)
class Hierarchy:
    """The samples of the first `terms` of these `levels`, above so many `skipped` terms."""

    run: StoredRun
    levels: range
    terms: list[Samples]
    skipped: int = 0

    def from_level(self, level: int) -> "Hierarchy":
        """Drop the levels beneath this one, whose term is then the quantity itself."""
        skip = min(max(level - self.levels[0], 0), len(self.levels) - 1)
        first, *others = self.terms[skip:]
        first = replace(first, coarse=dict.fromkeys(first.fine, np.zeros(len(first))))
        return Hierarchy(self.run, self.levels[skip:], [first, *others], self.skipped + skip)

    def first(self, counts: list[int]) -> "Hierarchy":
        """The first counts[k] samples of each term k. Raises `Lacking` if there are fewer."""
        pairs = list(zip(self.terms, counts, strict=False))
        if any(len(samples) < count for samples, count in pairs):
            raise Lacking([0] * self.skipped + counts)
        return replace(self, terms=[samples.first(count) for samples, count in pairs])

    @property
    def counts(self) -> list[int]:
        """The number of samples of each term, up to the first without any."""
        counts = [*map(len, self.terms), 0]
        return counts[: counts.index(0)]

    @property
    def level(self) -> int:
        """The level of the last term."""
        return self.levels[len(self.terms) - 1]

    @property
    def design(self) -> Design:
        regular = max((self.run.metadata.get("regular_level") or 0) - self.levels[0], 1)
        return Design(regular, self.run.metadata["deterministic"], self.run.replicates)

    @cached_property
    def claims(self) -> Claims:
        terms, derived = self.terms, self.run.derived
        best = {n: np.concatenate([t.fine[n] for t in terms[-2:]]) for n in derived.measured}
        seen = [term.fine for term in terms]
        if self.design.deterministic:
            # Only the finest level tells of the one particle, and a lone first level is not it.
            seen = seen[-1:] if len(terms) > 1 or len(self.levels) == 1 else []
        else:
            seen += [term.coarse for term in terms[1:]]
        return Claims(self.run.findings, derived, terms[0].fine, best, self.levels, seen)

    def of(self, name: str, cost: str = "cost") -> list[TermSamples]:
        """One quantity's samples of each term."""
        return [TermSamples(t.fine[name], t.coarse[name], t.columns[cost]) for t in self.terms]

    def estimates(self, known: Mapping[str, SideInformation]) -> dict[str, Combined]:
        """The multilevel estimates of the quantities that `known` names."""
        cost = shown_cost(term.columns for term in self.terms)
        found = combine_each([(self.of(name, cost), known[name]) for name in known], self.design)
        return dict(zip(known, found, strict=True))

    def with_unseen_bias(self, known: Mapping[str, SideInformation]) -> dict[str, SideInformation]:
        """Add the bias of a comparison's inputs, if no sample of the last term has flipped it."""
        derived, last, widened = self.run.derived, self.terms[-1], dict(known)
        names = [
            n for n in known if derived.has_branches(n) and np.all(last.fine[n] == last.coarse[n])
        ]
        inputs = self.estimates(
            {n: SideInformation() for name in names for n in derived.inputs(name)}
        )
        values = {n: found.mean + self._scatter(n) for n, found in inputs.items()}
        biases = {n: found.bias or 0 for n, found in inputs.items()}
        later = np.maximum(np.arange(len(self.levels)) - len(self.terms) + 1, 0)
        for name in names:
            hidden = known[name].hidden + derived.propagated(name, biases, values) / 4.0**later
            widened[name] = replace(known[name], hidden=hidden.tolist())
        return widened

    def cost(self, counts: list[int]) -> float:
        """The cost of these counts. One further term costs as the last two suggest."""
        costs = [float(term.columns["cost"][0]) for term in self.terms]
        costs.append(costs[-1] * max(costs[-1] / costs[-2:][0], 2))
        return float(np.dot(counts, costs[: len(counts)]))

    def _scatter(self, name: str) -> Floats:
        """The first term's deviations, scaled down if a far-off level scatters far too much."""
        many, best = self.terms[0].fine[name], self.terms[-1].fine[name]
        is_too_wide = len(best) > 1 and many.std() > _UNLIKE * best.std()
        return (many - many.mean()) * (best.std() / many.std() if is_too_wide else 1)
