"""A stored posterior or subset simulation, and what the audit means for its particles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.ensembles.population import MOST_PARTICLES
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, SCORE, Particles, Values
from gslf_uq.montecarlo.sequential.posterior import TemperedSmc, chain_count, thrift
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.sequential.subset import SubsetSimulation
from gslf_uq.montecarlo.sequential.targets import Tempering
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.claims import Claims
from gslf_uq.study.audit.findings import Doubt, FieldError
from gslf_uq.study.kinds.conclusions import advised
from gslf_uq.study.kinds.stored import StoredRun, measured_in
from gslf_uq.study.model.derived import Derived

NEW_FOLDER = "Use a new output folder."
_PROBED_NUMBERS = 12  # of the leading ones, each far out on either side
_MOST_STEERING = 64
_BY_CHANCE = 2  # populations, that may meet at one member of a large ensemble
_ENOUGH_MEMBERS, _MOST_READ = 500, 8192


def simulated(names: Sequence[str], columns: Values, derived: Derived) -> Floats:
    """The values of some quantities or numbers, as names × samples."""
    measured = measured_in(columns, derived)
    rows = (derived.evaluate(n, measured) if n in derived.names else measured[n] for n in names)
    return np.array([np.broadcast_to(row, len(measured[derived.measured[0]])) for row in rows])


class SequentialRun(StoredRun):
    """The stored particles of a study."""

    def __init__(self, store: SampleStore) -> None:
        super().__init__(store)
        self.level: int = self.metadata["finest_level"]
        self.probed: list[str] = self.metadata["leading_names"][:_PROBED_NUMBERS]
        self.observed: list[str] = [each["name"] for each in self.metadata["observations"]]

    def tempered_smc(self) -> TemperedSmc:
        """The sampler of a posterior, steered by the solved quantities that are observed."""
        derived, observed, particles = self.derived, {*self.observed}, self.table["particles"]
        solved = (name for name in derived.measured if name not in derived.numbers)
        steering = [f"fine/{n}" for n in solved if observed.intersection(derived.resting_on([n]))]
        effort = self.table["effort"] * thrift(particles)
        target = Tempering(effort, len(self.observed), steering[:_MOST_STEERING])
        return TemperedSmc(
            self.store, self.study["seed"], target, chain_count(particles), len(self.probed)
        )

    def subset_simulation(self) -> SubsetSimulation:
        derived, table = self.derived, self.table

        def margins(columns: Values) -> Floats:
            return derived.margins(table["target"], measured_in(columns, derived))

        settings = self.study["seed"], table["relative_tolerance"], table["effort"]
        counts = derived.failure_modes(table["target"]), len(self.probed)
        return SubsetSimulation(self.store, *settings, *counts, margins, self._hidden_bias)

    def quantities(self, columns: Values) -> Values:
        """All quantities of some particles, and then the uncertain numbers."""
        measured, names = measured_in(columns, self.derived), self.derived.names
        found = self.derived(measured, range(len(columns[SCORE])))
        return {name: found[name] for name in names} | {
            n: measured[n] for n in measured if n not in names
        }

    def claims(self, values: Values, records: Indices) -> Claims:
        """The audit's claims for these quantities, with the fields' errors in these records."""
        findings = self.findings.model_copy(update={"fields": self.field_errors(records)})
        return Claims(findings, self.derived, values, values, [self.level], [values])

    def field_errors(self, records: Indices) -> list[FieldError]:
        """The errors of the fields, as they hold for these particles."""
        records = records[-_MOST_READ:]
        return [
            self._degenerate(e, records) if e.of_spread and len(records) else e
            for e in self.findings.fields
        ]

    def lost(self, name: str) -> tuple[float, Doubt | None]:
        """The share of a quantity's prior variance that the fields lack, and the main cause."""
        return _total([(self.derived.largest(name, e.lost), e.doubt) for e in self.findings.fields])

    def for_a_probe(self, cause: str, cure: str) -> Doubt:
        """The doubt for a probe's find, perhaps in a feature that only its fitted mesh shows."""
        if (method := self.metadata["probe_method"]) == self.table["method"]:
            return Doubt(cause=cause, cure=cure)
        return advised(cause, {f"{self.study['kind']}.method": method}, f"Or else: {cure}")

    def _hidden_bias(self, run: SmcRun, probability: float) -> tuple[float, Doubt | None]:
        """The bias of a rare event that the next level does not show, and its main cause."""
        target, last = self.table["target"], run.stages[-1]
        claims = self.claims(self.quantities(last.columns), np.arange(0))
        size = claims.side_information(target).hidden_at(0) * np.exp(run.log_masses()[-1]).mean()
        parts = [(float(size), claims.largest_hidden(target, self.level)[1])]
        parts += [(e.of_spread * probability, e.doubt) for e in self.field_errors(last.inside)]
        if 0 < probability < 1:
            # As if the margin were a normal number, with a share of its variance missing.
            share, cause = self.lost(target)
            parts.append((abs(ndtr(ndtri(probability) / (1 + share) ** 0.5) - probability), cause))
        return _total(parts)

    def _degenerate(self, error: FieldError, records: Indices) -> FieldError:
        """A conditioned field's error, which grows as records rest on few members of its ensemble.

        All populations share that ensemble, so their scatter hides this error.
        """
        places = self.metadata["pools"][error.field]
        bits = Particles.read(self.store, records).leading[:, places] > 0
        members, rows = np.unique(bits @ 2 ** np.arange(len(places)), return_inverse=True)
        counts = np.zeros((len(members), POPULATIONS))
        np.add.at(counts, (rows, records % POPULATIONS), 1)
        shared, sizes = counts[np.count_nonzero(counts, axis=1) > _BY_CHANCE], counts.sum(axis=0)
        # The chance that two records of different populations have the same member.
        meetings = np.sum(shared.sum(axis=1) ** 2) - np.sum(shared**2)
        size, chance = 2 ** len(places), float(meetings / max(sizes.sum() ** 2 - sizes @ sizes, 1))
        if chance * size <= 1:
            return error
        more = min(size << max(math.ceil(math.log2(_ENOUGH_MEMBERS * chance)), 2), MOST_PARTICLES)
        cause = (
            f"The result rests on about {1 / chance:,.0f} of the {size:,} particles that "
            f"condition the field {error.field}."
        )
        doubt = advised(cause, {f"fields.{error.field}.data.particles": more}, NEW_FOLDER)
        share = error.of_spread * math.sqrt(chance * size)
        return error.model_copy(update={"doubt": doubt, "of_spread": share})


def _total(parts: list[tuple[float, Doubt | None]]) -> tuple[float, Doubt | None]:
    """The sum of some sizes, and the cause of the largest."""
    return sum(size for size, _ in parts), max(parts, key=lambda p: p[0], default=(0, None))[1]


def stage_rows(run: SmcRun, goal_key: str) -> list[dict[str, Any]]:
    """The `stages` of results.json."""
    rows = []
    for stage, masses in zip(run.stages, run.log_masses(), strict=False):
        solves = stage.columns["solves"].sum()
        accepted = [c.sum() for key, c in stage.columns.items() if key.startswith("accepted/")]
        row = {goal_key: stage.goal if np.isfinite(stage.goal) else None}
        row |= {"log_mass": np.logaddexp.reduce(masses) - np.log(len(masses))}
        row |= {"particles": len(stage.indices), "solves": int(solves)}
        rows.append(row | {"acceptance": sum(accepted) / solves if accepted else None})
    return rows
