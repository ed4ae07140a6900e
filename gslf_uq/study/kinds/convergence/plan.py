"""The samples of a convergence study: each method's error against a pathwise reference."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.choices import Method, is_adaptive
from gslf_uq.fields.equilibration import Approximation, equilibrated
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.estimators.rates import GAP_KEYS
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.identity import describe
from gslf_uq.study.audit.fields import field_notes
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.kinds.balance import balance_columns
from gslf_uq.study.kinds.plan import Plan, Solve
from gslf_uq.study.model import sizes
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample


class ConvergencePlan(Plan):
    """The samples of a convergence study."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert model.study.convergence is not None
        self.table = table = model.study.convergence
        self.methods = (*table.methods, table.reference)
        self.finest_level = table.reference_level
        self.samples = model.sample_count()
        cells = model.domain.cell_count(table.reference_level)
        sizes.require_room("convergence.reference_level", cells, model.domain.dimension)
        if model.equation.norm == "H1" and model.domain.mesh_size(1) > table.length_scale:
            self.notes.append(
                "The cells are larger than the H¹ norm's unit of length, so its L² part weighs "
                "heavily and the rates may reach 2. For rates that are free of the unit, set "
                f"convergence.length_scale = {model.domain.extent:g}."
            )
        if table.equilibrate is not None:
            with blaming("convergence.equilibrate"):
                self.notes += model.fields.shortfalls(self._approximation(table.levels))

    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        self.notes += on_root(comm, lambda: list(self._audit_notes()))

    def _audit_notes(self) -> Iterator[str]:
        table = self.table
        self.data = data = DataAudit(self.model, extrapolates=True)
        if data.trusted_level(table.reference) > table.reference_level:
            keys = "convergence.reference_level", "convergence.reference"
            doubt = data.doubt(table.reference, table.reference_level, *keys)
            yield f"The reference is no reference for the errors. {doubt.cause} {doubt.cure}"
        for method in table.methods:
            if data.trusted_level(method) > table.levels:
                yield f"{data.cause(method, table.levels)} Their rate is not yet the final one."
        yield from field_notes(self.model)

    def run(self, driver: Driver) -> None:
        driver.run(range(self.samples), self.record)

    def record(self, index: int) -> dict[str, float]:
        table, discretisation = self.table, self.model.discretisation
        self.model.domain.mesh(table.reference_level)
        sample, tally = self.model.sample(index), self.model.equation.new_tally()

        start = time.perf_counter()
        finest = discretisation.solution(sample, table.reference, table.reference_level)
        record = self._sizes("reference", finest, time.perf_counter() - start)
        squared_error = self.model.equation.distance_from(finest, table.length_scale)
        record |= balance_columns(self.model.equation.balance(finest))
        del finest

        for method in table.methods:
            for level, (solution, seconds) in enumerate(self._timed(sample, method), start=1):
                record |= self._sizes(f"{method}/{level}", solution, seconds)
                record[f"{method}/{level}/squared_error"] = squared_error(solution)

        for key, level in zip(GAP_KEYS, range(table.reference_level - 1, 0, -1), strict=False):
            known = f"{table.reference}/{level}/squared_error"
            if known in record and table.equilibrate is None:
                record[key] = record[known]
            else:
                record[key] = squared_error(discretisation.solution(sample, table.reference, level))
        return record | {"rescues": tally["rescues"]}

    def solves(self, index: int) -> list[Solve]:
        table, sample = self.table, self.model.sample(index)
        finest = self._approximated(sample, table.levels)
        return [Solve("reference", sample, table.reference, table.reference_level)] + [
            Solve(method, finest, method, table.levels) for method in table.methods
        ]

    def settings(self) -> dict[str, Any]:
        domain = self.model.domain
        first = {"h": domain.mesh_size(1), "cells": domain.cell_count(1)}
        norm = self.model.equation.norm.translate(str.maketrans("12", "¹²"))
        return {"samples": self.samples, **first, "norm": norm}

    def _identity(self) -> dict[str, Any]:
        return {"convergence": describe(self.table, defaults=False)}

    def _timed(self, sample: PdeSample, method: Method) -> Iterator[tuple[OnMesh, float]]:
        """Each level's solution, and the time that a study of that level alone would take."""
        levels, discretisation = range(1, self.table.levels + 1), self.model.discretisation
        solutions = discretisation.solutions(sample, method, levels)
        continues = is_adaptive(method)
        if self.table.equilibrate is not None:
            continues = False
            solutions = (
                discretisation.solution(self._approximated(sample, level), method, level)
                for level in levels
            )
        earlier, start = 0.0, time.perf_counter()
        for solution in solutions:
            seconds = earlier + time.perf_counter() - start
            yield solution, seconds
            earlier, start = seconds * continues, time.perf_counter()

    def _approximated(self, sample: PdeSample, level: int) -> PdeSample:
        if self.table.equilibrate is None:
            return sample
        return PdeSample(sample.pde, sample.realisation.approximated(self._approximation(level)))

    def _approximation(self, level: int) -> Approximation:
        rule, domain = self.table.equilibrate, self.model.domain
        assert rule is not None
        return equilibrated(domain.mesh_size(level) / domain.extent, **dict(rule))

    def _sizes(self, name: str, solution: OnMesh, seconds: float) -> dict[str, float]:
        return {
            f"{name}/cells": len(solution.mesh.cells),
            f"{name}/dofs": self.model.equation.unknowns(solution),
            f"{name}/seconds": seconds,
        }
