"""A study's stored run, as its results read it. This needs neither DOLFINx nor MPI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import SCRAMBLED
from gslf_uq.compat import stored_runs
from gslf_uq.montecarlo.noise import SCRAMBLINGS, SEQUENCE_LENGTH
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.findings import Findings
from gslf_uq.study.model.derived import Derived
from gslf_uq.study.model.ends import End

type Values = dict[str, Floats]


@dataclass(frozen=True)
class Samples:
    """Consecutive samples of an estimate: their scalars, and their quantities on each level."""

    columns: Values
    fine: Values
    coarse: Values

    def __len__(self) -> int:
        return len(self.columns.get("cost", ()))

    def first(self, count: int) -> "Samples":
        parts = self.columns, self.fine, self.coarse
        return Samples(*({key: values[:count] for key, values in part.items()} for part in parts))


class StoredRun:
    """The samples of a study, with the settings and the audit that are stored beside them."""

    def __init__(self, store: SampleStore) -> None:
        self.store, self.metadata = store, stored_runs.completed(store.metadata)
        self.study = self.metadata["provenance"]["study"]
        #: The table of the study's kind.
        self.table = self.study[self.study["kind"]]
        self.estimator = self.table.get("estimator", self.study["kind"])
        self.replicates = SCRAMBLINGS if self.estimator in SCRAMBLED else 0
        self.findings = Findings.model_validate(self.metadata["findings"])

    @cached_property
    def derived(self) -> Derived:
        ends = [End(*end) for end in self.metadata["ends"]]
        return Derived(dict(self.metadata["formulas"]), self.metadata["numbers"], ends)

    def samples(self, start: int, most: int = SEQUENCE_LENGTH) -> Samples:
        """The samples from the index `start` up to the first gap."""
        indices, derived = self.store.leading(start, most), self.derived
        columns = self.store.scalars(indices)

        def side(prefix: str) -> Values:
            if f"{prefix}/{derived.measured[0]}" not in columns:
                return dict.fromkeys([*derived.names, *derived.numbers], np.zeros(len(indices)))
            return derived(measured_in(columns, derived, prefix), indices)

        return Samples(columns, side("fine"), side("coarse"))

    @property
    def field_samples(self) -> range:
        """The samples of an estimate that hold the solution and the coefficient as arrays."""
        start, most = self.metadata["field_start"], self.metadata["field_samples"]
        return self.store.leading(
            start, most if start else min(most, self.metadata["samples"] or most)
        )

    @property
    def shown_sample(self) -> int:
        """The sample that the report has pictures of."""
        start = self.metadata["field_start"]
        return start if self.store.holds([start]) else 0


def measured_in(columns: Values, derived: Derived, side: str = "fine") -> Values:
    """The measured quantities on one side and all uncertain numbers, by their own names."""
    solved = (name for name in derived.measured if name not in derived.numbers)
    numbers = {key[7:]: column for key, column in columns.items() if key.startswith("number/")}
    return numbers | {name: columns[f"{side}/{name}"] for name in solved}


def rescue_notes(count: float) -> list[str]:
    """A note on how often the iterative solver failed, if it did."""
    text = f"The iterative solver failed {count:.0f} times, and a direct solver took over."
    return [text] if count else []
