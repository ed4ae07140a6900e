"""Means and their errors, from the stored samples of an estimate."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.mlmc import MlmcResult, TermSamples, combine, run_mlmc
from gslf_uq.montecarlo.statistics import summarise
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.derived import Derived
from gslf_uq.study.stored import leading_samples, rescue_notes, term_start

_OF_PLAIN_SAMPLES = "quantiles", "histogram"


class _Lacking(Exception):
    """The estimator asks for these counts, and the store does not have them yet."""


class _Samples:
    """Some consecutive stored samples, with their derived quantities."""

    def __init__(self, store: SampleStore, indices: range, derived: Derived) -> None:
        self.indices = indices
        self.columns = store.scalars(indices)
        self.fine = self._side("fine", derived)
        has_coarse = f"coarse/{derived.measured[0]}" in self.columns
        self.coarse = self._side("coarse", derived) if has_coarse else None

    def term(self, name: str, count: int | None = None) -> TermSamples:
        coarse = self.coarse[name] if self.coarse else np.zeros(len(self.indices))
        return TermSamples(self.fine[name][:count], coarse[:count], self.columns["cost"][:count])

    def mean(self, column: str) -> float:
        return float(self.columns[column].mean())

    def _side(self, side: str, derived: Derived) -> dict[str, Floats]:
        measured = {name: self.columns[f"{side}/{name}"] for name in derived.measured}
        return derived(measured, self.indices)


class Multilevel:
    """The multilevel estimator, replayed on the store.

    Its decisions depend on the samples alone, so any run of the study, resumed or not and on any
    number of ranks, asks for the same counts.
    """

    def __init__(self, store: SampleStore) -> None:
        self._store, self._metadata = store, store.metadata
        self.table = self._metadata["provenance"]["study"]["estimate"]
        self.derived = Derived(dict(self._metadata["formulas"]))
        self.first_level = self._metadata["first_level"]
        self.max_terms = self._metadata["finest_level"] - self.first_level + 1
        self.options = {
            "first_regular": self._metadata["regular_level"] - self.first_level,
            "deterministic": self._metadata["deterministic"],
        }

    def next_counts(self) -> list[int] | None:
        """The counts to compute next, or None if the run is over."""
        outcome = self.replay()
        return None if isinstance(outcome, MlmcResult) else outcome

    def replay(self) -> MlmcResult | list[int]:
        stored = self.terms()

        def sample(counts: list[int]) -> list[TermSamples]:
            have = [len(samples.indices) for samples in stored] + [0] * len(counts)
            if any(count > present for count, present in zip(counts, have, strict=False)):
                raise _Lacking(counts)
            pairs = zip(stored, counts, strict=False)
            return [samples.term(self.table["target"], count) for samples, count in pairs]

        try:
            return run_mlmc(sample, self.table["tolerance"], self.max_terms, **self.options)
        except _Lacking as lacking:
            return lacking.args[0]

    def terms(self, counts: list[int] | None = None) -> list[_Samples]:
        """The stored samples of each term, up to `counts` and to the first term without any."""
        terms = []
        for k in range(len(counts) if counts else self.max_terms):
            indices = leading_samples(self._store, term_start(k))[: counts[k] if counts else None]
            if not indices:
                break
            terms.append(_Samples(self._store, indices, self.derived))
        return terms


def estimate_results(store: SampleStore) -> dict[str, Any]:
    table = store.metadata["provenance"]["study"]["estimate"]
    results = {key: table[key] for key in ("estimator", "method")}
    results |= {"samples": 0, "complete": False, "quantities": {}, "levels": [], "notes": []}
    return results | (_plain(store) if table["estimator"] == "mc" else _multilevel(store))


def _plain(store: SampleStore) -> dict[str, Any]:
    metadata = store.metadata
    indices = leading_samples(store, 0, metadata["samples"])
    if not indices:
        return {}
    samples = _Samples(store, indices, Derived(dict(metadata["formulas"])))
    quantities = {}
    for name, values in samples.fine.items():
        summary = summarise(values, deterministic=metadata["deterministic"])
        quantities[name] = asdict(summary) | {
            "bias": None,
            "quantiles": {str(p): value for p, value in summary.quantiles.items()},
            "histogram": summary.histogram._asdict(),
        }
    target = metadata["provenance"]["study"]["estimate"].get("target")
    shown = quantities.get(target, next(iter(quantities.values())))
    level = {"level": metadata["finest_level"], "samples": len(indices)}
    level |= {key: shown[key] for key in ("mean", "variance")}
    level |= {key: samples.mean(key) for key in ("seconds", "cost")}
    return {
        "samples": len(indices),
        "complete": len(indices) == metadata["samples"],
        "quantities": quantities,
        "levels": [level],
        "notes": [
            "One level cannot tell the error of the mesh, so the intervals leave it out.",
            *rescue_notes(samples.columns["rescues"].sum()),
        ],
    }


def _multilevel(store: SampleStore) -> dict[str, Any]:
    estimator = Multilevel(store)
    table, outcome = estimator.table, estimator.replay()
    finished = isinstance(outcome, MlmcResult)
    converged = isinstance(outcome, MlmcResult) and outcome.converged
    terms = estimator.terms(outcome.counts if isinstance(outcome, MlmcResult) else outcome)
    results = {key: table[key] for key in ("target", "tolerance")} | {"converged": converged}
    if not terms:
        return results
    estimates = {
        name: combine([samples.term(name) for samples in terms], **estimator.options)
        for name in estimator.derived.names
    }
    target = estimates[table["target"]]
    error = target.standard_error
    notes = rescue_notes(sum(samples.columns["rescues"].sum() for samples in terms))
    if finished and not converged:
        bias = "unknown" if target.bias is None else f"about {target.bias:.2g}"
        notes.append(
            f"max_level stops the levels at {store.metadata['finest_level']}, where the bias is "
            f"{bias}. Raise estimate.max_level; the stored samples are reused."
        )
    keys = "mean", "standard_error", "bias", "ci", "variance"
    return results | {
        "samples": sum(len(samples.indices) for samples in terms),
        "complete": finished,
        "rmse": None if error is None or target.bias is None else math.hypot(error, target.bias),
        "rates": target.rates._asdict(),
        "quantities": {
            name: {key: getattr(estimate, key) for key in keys} | dict.fromkeys(_OF_PLAIN_SAMPLES)
            for name, estimate in estimates.items()
        },
        "levels": [
            {
                "level": estimator.first_level + k,
                **term._asdict(),
                "seconds": samples.mean("seconds"),
            }
            for k, (term, samples) in enumerate(zip(target.terms, terms, strict=True))
        ],
        "notes": notes,
    }
