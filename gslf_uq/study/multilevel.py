"""The multilevel estimator of a study, replayed on its store.

Its decisions depend on the samples alone, so any run of the study, resumed or not and on any number
of ranks, asks for the same counts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gslf_uq.montecarlo.foresight import Foresight
from gslf_uq.montecarlo.mlmc import Combined, TermSamples, combine, pilot_count, run_mlmc
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.claims import Claims, for_an_infinite_mean, heavy_tail
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.derived import Derived
from gslf_uq.study.stored import Samples, findings_of, leading_samples, term_start

# What a run may spend on its doubts: this many times the cost of its tolerance, or else this cost.
_MORE_WORK, _LEAST_WORK = 4, 5e7
_MOST_GROWTH = 4
_MOST_CONSTANT_SAMPLES = 4096
_MOST_FOR_SURPRISE = 1e6  # samples that wait for a branch of a formula that none has taken
_UNMET_SHARE = 0.3  # of the tolerance or the standard error, that rare data may add


@dataclass(frozen=True)
class Outcome:
    counts: list[int]
    estimates: dict[str, Combined]
    doubts: list[Doubt]


class _Lacking(Exception):
    """The estimator asks for these counts, and the store does not have them yet."""


class _Want(NamedTuple):
    """Counts that should settle a question, if any would, and the doubt that remains otherwise."""

    counts: list[int] | None
    doubt: Doubt | None


class Multilevel:
    def __init__(self, store: SampleStore) -> None:
        self._store, metadata = store, store.metadata
        self.table = metadata["provenance"]["study"]["estimate"]
        self.derived = Derived(dict(metadata["formulas"]))
        self.levels = range(metadata["first_level"], metadata["finest_level"] + 1)
        self._findings, self._effort = findings_of(store), self.table.get("effort", 1.0)
        self._first_regular = metadata["regular_level"] - self.levels[0]
        self._deterministic = metadata["deterministic"]
        self._stored: list[Samples] = []

    def next_counts(self) -> list[int] | None:
        """The counts to compute next, or None if the run is over."""
        outcome = self.replay()
        return None if isinstance(outcome, Outcome) else outcome

    def replay(self) -> Outcome | list[int]:
        self._stored = []
        for k in range(len(self.levels)):
            if not (indices := leading_samples(self._store, term_start(k))):
                break
            self._stored.append(Samples.read(self._store, indices, self.derived))
        try:
            return self._decide()
        except _Lacking as lacking:
            return lacking.args[0]

    def so_far(self) -> Outcome | None:
        """After a replay that lacked samples: what those in the store say."""
        counts = [len(samples) for samples in self._stored]
        return self._outcome(counts, is_final=False) if counts else None

    def terms(self, counts: list[int]) -> list[Samples]:
        have = [len(samples) for samples in self._stored] + [0] * len(counts)
        if any(count > present for count, present in zip(counts, have, strict=False)):
            raise _Lacking(counts)
        return [samples.first(count) for samples, count in zip(self._stored, counts, strict=False)]

    def claims(self, counts: list[int]) -> Claims:
        terms = self.terms(counts)
        best = {n: np.concatenate([t.fine[n] for t in terms[-2:]]) for n in self.derived.measured}
        return Claims(self._findings, self.derived, terms[0].fine, best, self.levels)

    def _decide(self) -> Outcome:
        target, tolerance = self.table["target"], self.table["tolerance"]
        counts = [pilot_count(0, self._first_regular, self._deterministic)]
        if any(target in doubt.quantities for doubt in self.claims(counts).certain_doubts()):
            return self._outcome(counts, is_final=False)
        allowance = 0.0
        while True:
            counts = run_mlmc(
                lambda counts: self._term_samples(target, counts),
                tolerance,
                len(self.levels),
                first_regular=self._first_regular,
                deterministic=self._deterministic,
                foresee=self._foresee,
                start=counts,
            ).counts
            allowance = allowance or self._effort * max(
                _MORE_WORK * self._cost(counts), _LEAST_WORK
            )
            outcome = self._outcome(counts, is_final=True)
            wanted = [want.counts for want in self._wants(counts, outcome.estimates) if want.counts]
            affordable = [more for more in wanted if self._cost(more) <= allowance]
            if not affordable:
                return outcome
            counts = min(affordable, key=self._cost)

    def _term_samples(self, name: str, counts: list[int]) -> list[TermSamples]:
        return [samples.term(name) for samples in self.terms(counts)]

    def _foresee(self, counts: list[int]) -> Foresight:
        target, tolerance = self.table["target"], self.table["tolerance"]
        known = self.claims(counts).foresight(target, _UNMET_SHARE * tolerance)
        most = math.inf if known.is_event else self._effort * _MOST_FOR_SURPRISE * tolerance
        # A surprise beyond reach is left to the final estimate, which will then miss its tolerance.
        surprise = (
            known.surprise if known.surprise <= most or counts[0] < 2**14 * self._effort else 0
        )
        return replace(known, surprise=surprise, negligible=min(known.negligible, tolerance / 30))

    def _outcome(self, counts: list[int], is_final: bool) -> Outcome:
        claims, target = self.claims(counts), self.table["target"]
        known = {name: claims.foresight(name) for name in self.derived.names}
        known[target] = replace(known[target], negligible=self._foresee(counts).negligible)
        estimates = {
            name: combine(
                self._term_samples(name, counts),
                first_regular=self._first_regular,
                deterministic=self._deterministic,
                foresight=known[name],
            )
            for name in self.derived.names
        }
        doubts = list(claims.certain_doubts())
        if not any(target in doubt.quantities for doubt in doubts):
            doubts += [want.doubt for want in self._wants(counts, estimates) if want.doubt]
        withheld = {name for doubt in doubts for name in doubt.quantities}
        if is_final and target not in withheld:
            doubts += self._shortfall(counts, estimates[target], known[target])
        return Outcome(counts, estimates, doubts)

    def _wants(self, counts: list[int], estimates: dict[str, Combined]) -> Iterator[_Want]:
        claims, count = self.claims(counts), counts[0]
        lost = {name for doubt in claims.certain_doubts() for name in doubt.quantities}

        def with_samples(enough: int) -> list[int]:
            return [max(min(enough, _MOST_GROWTH * count), 2 * count), *counts[1:]]

        def for_effort(cause: str, names: list[str], wanted: list[int]) -> Doubt:
            factor = self._cost(wanted) / max(self._cost(counts), _LEAST_WORK * self._effort / 4)
            settings = {"estimate.effort": math.ceil(self._effort * max(2 * factor, 4))}
            cure = f"{advice(settings)} The stored samples are reused."
            return Doubt(cause=cause, cure=cure, settings=settings, quantities=names)

        for cause, names, enough, is_constant in claims.unmet_causes():
            is_spent = is_constant and count >= self._effort * _MOST_CONSTANT_SAMPLES
            doubt = for_effort(cause, names, [enough, *counts[1:]])
            yield _Want(None if is_spent else with_samples(enough), doubt)
        for name, estimate in estimates.items():
            if name in lost:
                continue
            if cause := heavy_tail(name, estimate.tails, count):
                if (needed := estimate.tails.enough) is None:
                    yield _Want(None, for_an_infinite_mean(name, cause))
                else:
                    yield _Want(
                        with_samples(needed), for_effort(cause, [name], [needed, *counts[1:]])
                    )
            error = self.table["tolerance"] if name == self.table["target"] else None
            if claims.unmet(name) > _UNMET_SHARE * (error or math.inf):
                yield _Want(with_samples(0), None)
            if estimate.stalled:
                cause = (
                    f"The differences of {name} do not fall up to level "
                    f"{self.levels[len(counts) - 1]}, so its bias is unknown, and may be infinite."
                )
                names = self.derived.resting_on([name]) or [name]
                more = [*counts, pilot_count(len(counts), self._first_regular, self._deterministic)]
                if len(more) <= len(self.levels):
                    yield _Want(more, for_effort(cause, names, more))
                else:
                    yield _Want(None, self._for_levels(cause, 1).about(*names))

    def _shortfall(self, counts: list[int], target: Combined, known: Foresight) -> Iterator[Doubt]:
        """Why the target has missed its tolerance, if it has."""
        name, tolerance, level = (
            self.table["target"],
            self.table["tolerance"],
            self.levels[len(counts) - 1],
        )
        error = target.standard_error or 0.0
        if target.bias is not None and math.hypot(error, target.bias) <= tolerance:
            return
        claims = self.claims(counts)
        size, doubt = claims.largest_hidden(name, level)
        rare = max(claims.unmet(name), known.surprise / counts[0])
        hidden = known.hidden_at(len(counts) - 1)
        if rare > max(size, _UNMET_SHARE * tolerance):
            settings = {"estimate.effort": math.ceil(self._effort * max(4, 2 * rare / tolerance))}
            cause = f"Outcomes too rare for {counts[0]:,} samples may add {rare:.2g} to {name}."
            yield Doubt(cause=cause, cure=advice(settings), settings=settings)
        elif target.bias is None or hidden < 0.7 * target.bias:
            bias = "unknown" if target.bias is None else f"about {target.bias:.2g}"
            cause = f"max_level stops the levels at {self.levels[-1]}, where the bias is {bias}."
            halvings = math.log2(2 * (target.bias or 2 * tolerance) / tolerance)
            rate = np.clip(target.rates.mean or 1, 0.5, 2)
            yield self._for_levels(cause, max(math.ceil(halvings / rate), 1))
        elif doubt is not None and doubt.settings:
            yield doubt.model_copy(
                update={"cause": f"{doubt.cause} That biases {name} by up to {size:.2g}."}
            )
        else:
            cause = doubt.cause if doubt else "The solver and the loads' quadrature are not exact."
            settings = {"estimate.tolerance": float(f"{2 * hidden:.1g}")}
            cause += f" That biases {name} by up to {size:.2g}."
            yield Doubt(cause=cause, cure=advice(settings), settings=settings)

    def _for_levels(self, cause: str, more: int) -> Doubt:
        settings = {"estimate.max_level": self.levels[-1] + more}
        cure = f"{advice(settings)} The stored samples are reused."
        return Doubt(cause=cause, cure=cure, settings=settings)

    def _cost(self, counts: list[int]) -> float:
        """Of these counts. A term not yet sampled is taken to cost as the last ones suggest."""
        costs = [float(samples.columns["cost"][0]) for samples in self._stored[: len(counts) - 1]]
        costs.append(
            costs[-1] * max(costs[-1] / costs[-2], 2)
            if len(costs) > 1
            else float(self._stored[0].columns["cost"][0])
        )
        return float(np.dot(counts, costs))
