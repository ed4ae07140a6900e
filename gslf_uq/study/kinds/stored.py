"""Which stored samples count, and what is to be said of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import SCRAMBLED
from gslf_uq.montecarlo.estimators.terms import TermSamples
from gslf_uq.montecarlo.noise import SCRAMBLINGS, SEQUENCE_LENGTH
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.findings import Findings
from gslf_uq.study.model.derived import Derived
from gslf_uq.study.model.ends import End

#: Samples of term k of a multilevel estimate have the indices from (k + 1) × this on.
TERM_STRIDE = SEQUENCE_LENGTH


@dataclass(frozen=True)
class Samples:
    """Consecutive samples of an estimate: their scalars, and their quantities on each level."""

    columns: dict[str, Floats]
    fine: dict[str, Floats]
    coarse: dict[str, Floats]

    @classmethod
    def read(cls, store: SampleStore, indices: range, derived: Derived) -> "Samples":
        columns = store.scalars(indices)

        def side(prefix: str) -> dict[str, Floats]:
            if f"{prefix}/{derived.measured[0]}" not in columns:
                return dict.fromkeys([*derived.names, *derived.numbers], np.zeros(len(indices)))
            kinds = dict.fromkeys(derived.measured, prefix) | dict.fromkeys(
                derived.numbers, "number"
            )
            return derived({n: columns[f"{kind}/{n}"] for n, kind in kinds.items()}, indices)

        return cls(columns, side("fine"), side("coarse"))

    def __len__(self) -> int:
        return len(self.columns["cost"])

    def first(self, count: int) -> "Samples":
        parts = self.columns, self.fine, self.coarse
        return Samples(*({key: values[:count] for key, values in part.items()} for part in parts))

    def alone(self) -> "Samples":
        """Without the coarser level."""
        return Samples(self.columns, self.fine, dict.fromkeys(self.fine, np.zeros(len(self))))

    def term(self, name: str, count: int | None = None, cost: str = "cost") -> TermSamples:
        parts = self.fine[name], self.coarse[name], self.columns[cost]
        return TermSamples(*(values[:count] for values in parts))

    def mean(self, column: str) -> float:
        return float(self.columns[column].mean())


def shown_cost(*terms: Samples) -> str:
    """The column of the cost that all estimators count alike. The first release stored none."""
    is_whole = all(np.isfinite(term.columns.get("batch_cost", np.nan)).all() for term in terms)
    return "batch_cost" if is_whole else "cost"


def table_of(store: SampleStore) -> dict[str, Any]:
    """The table of the study's kind."""
    study = store.metadata["provenance"]["study"]
    return study[study["kind"]]


def findings_of(store: SampleStore) -> Findings:
    """There are none in a folder that was last run by a release without the audit."""
    return Findings.model_validate(store.metadata.get("findings", {}))


def derived_of(store: SampleStore) -> Derived:
    metadata = store.metadata
    ends = [End(*end) for end in metadata.get("ends", ())]
    return Derived(dict(metadata["formulas"]), metadata.get("numbers", ()), ends)


def replicates_of(store: SampleStore) -> int:
    """The scramblings that an estimate's samples take turns between; 0 if they are independent."""
    return SCRAMBLINGS if table_of(store).get("estimator") in SCRAMBLED else 0


def term_start(term: int) -> int:
    return (term + 1) * TERM_STRIDE


def leading_samples(store: SampleStore, start: int, most: int = TERM_STRIDE) -> range:
    """The stored indices from `start` up to the first gap.

    Those beyond a gap wait for it to be filled: they are the quick samples, so a biased choice.
    """
    stored = store.indices()
    run = stored[np.searchsorted(stored, start) :][:most]
    return range(start, start + np.count_nonzero(run == start + np.arange(len(run))))


def rescue_notes(count: float) -> list[str]:
    if not count:
        return []
    return [f"The iterative solver failed {count:.0f} times, and a direct solver took over."]


def field_samples(store: SampleStore) -> range:
    """The samples of an estimate that hold the solution and the coefficient as arrays."""
    metadata = store.metadata
    if start := metadata.get("field_start"):
        return leading_samples(store, start, metadata["field_samples"])
    most = min(metadata["field_samples"], metadata["samples"] or TERM_STRIDE)
    return leading_samples(store, 0, most)


def shown_sample(store: SampleStore) -> int:
    """The one that the report has pictures of."""
    start = store.metadata.get("field_start", 0)
    return start if leading_samples(store, start, 1) else 0
