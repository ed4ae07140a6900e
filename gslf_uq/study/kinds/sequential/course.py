"""What a sequential run has stored, and what it computes next. This needs no DOLFINx."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.montecarlo.noise import SEQUENCE_LENGTH
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import Values
from gslf_uq.montecarlo.sequential.rounds import Round
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.claims import Claims
from gslf_uq.study.audit.findings import Doubt, Findings, advice
from gslf_uq.study.kinds.sequential.crowding import crowded
from gslf_uq.study.kinds.stored import derived_of, findings_of, table_of
from gslf_uq.study.model.derived import Derived

#: A wave has three sequences of indices: for particles, checks on the next level, and probes.
PARTICLES, CHECKS, PROBES = range(3)
#: All levels that are finer than the next add as much again, if the error falls as h does.
EXTRAPOLATION = 2
#: How many of the leading numbers are probed, each far out on either side.
PROBED_NUMBERS = 12
#: How many occurrences a count of 0 does not rule out.
UNSEEN = 3.7


def first_index(wave: int, part: int) -> int:
    return (3 * wave + part) * SEQUENCE_LENGTH


def part_of(index: int) -> int:
    return index // SEQUENCE_LENGTH % 3


def wave_of(index: int) -> int:
    return index // SEQUENCE_LENGTH // 3


def measured_in(columns: Values, derived: Derived) -> Values:
    """The measured quantities and all uncertain numbers, by their own names."""
    numbers = {key[7:]: column for key, column in columns.items() if key.startswith("number/")}
    solved = (name for name in derived.measured if name not in derived.numbers)
    return numbers | {name: columns[f"fine/{name}"] for name in solved}


class Course(ABC):
    #: What the run is at, for its progress.
    label = ""

    def __init__(self, store: SampleStore) -> None:
        self.store, self.table, self.derived = store, table_of(store), derived_of(store)
        self.seed: int = store.metadata["provenance"]["study"]["seed"]
        self.level: int = store.metadata["finest_level"]
        self.probed: list[str] = store.metadata["leading_names"][:PROBED_NUMBERS]
        self._findings = findings_of(store)

    @abstractmethod
    def next_round(self, dimension: int, moves: Sequence[Move]) -> Round | None:
        """None, if the run is over."""

    def stored(self, indices: range) -> Values | None:
        is_whole = self.store.holds(np.arange(indices.start, indices.stop))
        return self.store.scalars(indices) if is_whole else None

    def quantities(self, columns: Values) -> Values:
        measured = measured_in(columns, self.derived)
        found = self.derived(measured, range(len(columns["score"])))
        return {name: found.pop(name) for name in self.derived.names} | {
            name: column for name, column in measured.items() if name not in self.derived.names
        }

    def findings_for(self, records: Indices) -> Findings:
        """The audit's, as they hold for these particles."""
        pools = self.store.metadata["pools"]
        fields = [crowded(error, pools, self.store, records) for error in self._findings.fields]
        return self._findings.model_copy(update={"fields": fields})

    def claims(self, values: Values, findings: Findings) -> Claims:
        return Claims(findings, self.derived, values, values, [self.level], [values])

    def for_a_probe(self, cause: str, cure: str) -> Doubt:
        """What a probe has found may lie in a feature that only its fitted mesh shows."""
        if (method := self.store.metadata["probe_method"]) == self.table["method"]:
            return Doubt(cause=cause, cure=cure)
        settings = {f"{self.store.metadata['provenance']['study']['kind']}.method": method}
        return Doubt(cause=cause, cure=f"{advice(settings)} Or else: {cure}", settings=settings)

    def lost(self, name: str) -> tuple[float, Doubt | None]:
        """The share of a quantity's prior variance that the fields lack, and the main cause."""
        parts = [(self.derived.largest(name, e.lost), e.doubt) for e in self._findings.fields]
        main = max(parts, key=lambda part: part[0], default=(0, None))[1]
        return sum(share for share, _ in parts), main


def stage_rows(wave: SmcRun, goal_key: str, log_masses: Floats) -> list[dict[str, Any]]:
    rows = []
    for stage, masses in zip(wave.stages, log_masses, strict=False):
        columns = stage.columns
        solves = columns["solves"].sum()
        accepted = [column.sum() for key, column in columns.items() if key.startswith("accepted/")]
        rows.append(
            {
                goal_key: stage.goal if np.isfinite(stage.goal) else None,
                "log_mass": np.logaddexp.reduce(masses) - np.log(len(masses)),
                "particles": len(stage.indices),
                "solves": int(solves),
                "acceptance": sum(accepted) / solves if accepted else None,
            }
        )
    return rows
