"""The samples of an estimate: quantities on one level, or on two for a multilevel difference."""

import time
from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.choices import Method, is_fitted
from gslf_uq.errors import InputError, unknown
from gslf_uq.fem.flow.distributed import Group
from gslf_uq.fem.flow.problem import Solution
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.driver import Driver
from gslf_uq.study.audit.fields import field_notes
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.resolution import FieldSettings, settle_fields
from gslf_uq.study.audit.survey import Survey, survey, wants_fitting
from gslf_uq.study.file.description import describe
from gslf_uq.study.kinds.estimate.decisions import Multilevel
from gslf_uq.study.kinds.plan import Plan, Solve
from gslf_uq.study.kinds.stored import TERM_STRIDE, term_start
from gslf_uq.study.model import sizes
from gslf_uq.study.model.derived import Derived
from gslf_uq.study.model.measures import Measures
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

# Setting up a solve takes as long as this many unknowns do. The cost must repeat, so it is no time.
_SOLVE_OVERHEAD = 500
_DEFAULT_FINEST_CELLS = 2_500_000
_FIELD_CELLS = {"mc": 150_000, "mlmc": 5_000}
_FIELD_SAMPLES = {"mc": 5_000, "mlmc": 200}
_FIELD_BYTES = 200_000_000


class EstimatePlan(Plan):
    """Indices below 10⁹ are plain samples: those of `mc`, and those behind the mean fields."""

    def __init__(self, model: Model, group: MPI.Intracomm = MPI.COMM_SELF) -> None:
        super().__init__(model)
        study, domain = model.study, model.domain
        assert study.estimate is not None
        self.table = table = study.estimate
        self.multilevel = table.estimator == "mlmc"
        self.methods, self._named_method = (table.method,), table.method
        self._measures = Measures(study.quantities, domain)
        self._derived = Derived({name: q.formula for name, q in study.quantities.items()})
        self._group = Group(domain, model.discretisation.problem, group) if group.size > 1 else None

        if self.multilevel:
            if table.target not in study.quantities:
                raise InputError(
                    f"estimate.target: {unknown('quantity', str(table.target), study.quantities)}"
                )
            if study.samples is not None:
                self.notes.append("The estimator mlmc chooses its own counts and ignores samples.")
            self.finest_level = table.max_level or domain.level_within(_DEFAULT_FINEST_CELLS)
        else:
            self.finest_level, self.samples = table.level or 1, model.sample_count()
        key = "estimate.max_level" if self.multilevel else "estimate.level"
        cells = domain.cell_count(self.finest_level) // group.size
        sizes.require_room(key, cells, domain.dimension)
        self._plan_fields()

    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        model, mesh = self.model, self.model.domain.mesh(1)
        fields, found = on_root(comm, lambda: self._survey(stored))
        method, self.regular_level, self.findings, notes = found
        self.notes += notes
        model.refine_fields(fields)
        if fields:
            self.corrections["fields"] = fields
        if method != self.table.method:
            self.corrections["method"] = method
            self.table, self.methods = self.table.with_settings({"method": method}), (method,)
            self._plan_fields()
        halvings = partial(model.fields.halvings, h=model.domain.mesh_size(1))
        used = model.fields.gaussians_of(model.pde.field_names)
        if self.multilevel and any(halvings(n) != halvings(n, by_axis=False) for n in used):
            self.corrections["grids"] = True
        # Beneath fitted meshes lies level 0: the uncut mesh, which no sample rebuilds.
        jumps = {*model.sample(0).level_sets()} & model.pde.field_names
        is_cut = is_fitted(method) and (jumps or model.pde.follows_formulas(mesh))
        self.first_level = 0 if is_cut else 1

    def _survey(self, stored: Mapping[str, Any] | None) -> tuple[FieldSettings, Survey]:
        model, finest, method = self.model, self.finest_level, self.table.method
        start = None if stored is None else stored.get("fields", {})
        fields = settle_fields(model, self._measures, self._derived, finest, start)
        self.data = DataAudit(model, extrapolates=self.multilevel)
        is_open = (
            self.multilevel and not self._group and "method" not in self.table.model_fields_set
        )
        has_samples = stored is not None and "method" not in stored
        if is_open and wants_fitting(model, self.data, finest, has_samples):
            method = "fitted"
        found = survey(
            model, self.data, self.loads, fields, Probes(model, self._measures), method, finest
        )
        found.notes.extend(
            f"fields.{name}.{key} is set to {value}, as the default would bias the results."
            for name, settings in fields.settings.items()
            for key, value in settings.items()
        )
        found.notes.extend(field_notes(model))
        return fields.settings, found

    def _plan_fields(self) -> None:
        """The mean fields live on a uniform mesh, and the first samples store their values."""
        table, domain = self.table, self.model.domain
        self.field_method: Method = "fitted" if is_fitted(table.method) else "uniform"
        default = domain.level_within(_FIELD_CELLS[table.estimator])
        self.field_level = table.field_level or (
            default if self.multilevel else min(default, self.finest_level)
        )
        cells = domain.cell_count(self.field_level)
        sizes.require_room("estimate.field_level", cells, domain.dimension)
        self.field_samples = min(_FIELD_SAMPLES[table.estimator], _FIELD_BYTES // (12 * cells) + 1)
        if table.field_samples is not None:
            self.field_samples = table.field_samples
        if not self.model.pde.is_random:
            self.field_samples = min(self.field_samples, 1)

    def run(self, driver: Driver) -> None:
        if not self.multilevel:
            driver.run(range(self.samples), self.record)
            return
        driver.run(range(self.field_samples), self.record, "mean fields")
        estimator, done = Multilevel(driver.store), list[int]()
        while counts := driver.on_root(estimator.next_counts):
            label = f"up to level {self.first_level + len(counts) - 1}"
            driver.run(_interleaved(done, counts), self.record, label)
            done = counts

    def record(self, index: int) -> dict[str, Any]:
        solves = self.solves(index)
        for solve in solves:
            if solve.method == self.field_method:
                (self._group or self.model.domain).mesh(max(solve.level, 1))
        tally = self.model.solver.tally
        tally.clear()
        record: dict[str, Any] = {}
        start = time.perf_counter()
        solutions = self._solutions(solves)
        for side, solution in zip(("fine", "coarse"), solutions, strict=False):
            record |= {f"{side}/{name}": value for name, value in self._measures(solution).items()}
        record["seconds"] = time.perf_counter() - start
        record["cost"] = tally["vertices"] + _SOLVE_OVERHEAD * tally["solves"]
        if index < self.field_samples:
            solve, solution = solves[0], solutions[0]
            if self._group or (solve.method, solve.level) != (self.field_method, self.field_level):
                discretisation = self.model.discretisation
                solution = discretisation.solution(
                    solve.sample, self.field_method, self.field_level
                )
            record |= _field_values(solution)
        return record | {"rescues": tally["rescues"]}

    def solves(self, index: int) -> list[Solve]:
        model, method, term = self.model, self.table.method, index // TERM_STRIDE - 1
        if not self.multilevel:
            return [Solve(method, model.sample(index), method, self.finest_level)]
        if term < 0:
            method = self.field_method
            return [Solve(method, model.sample(index), method, self.field_level)]
        level = self.first_level + term
        if level > self.finest_level:
            raise InputError(
                f"sample {index} would be on level {level}, beyond estimate.max_level."
            )
        h, coarse_h = (model.domain.mesh_size(max(k, 1)) for k in (level, level - 1))
        fields = model.fields.draw(index, h)
        solves = [Solve(method, PdeSample(model.pde, fields), method, level)]
        if term > 0:
            halved = any(model.fields.halvings(name, coarse_h) for name in model.fields.samplers)
            coarse = PdeSample(model.pde, fields.coarsened(h, coarse_h)) if halved else None
            solves.append(Solve("coarse", coarse or solves[0].sample, method, level - 1))
        return solves

    def settings(self) -> dict[str, Any]:
        quantities = self.model.study.quantities
        return {
            "samples": None if self.multilevel else self.samples,
            "first_level": self.first_level,
            "regular_level": self.regular_level,
            "findings": self.findings.model_dump(),
            "finest_level": self.finest_level,
            "formulas": [[name, quantity.formula] for name, quantity in quantities.items()],
            "field_level": self.field_level,
            "field_method": self.field_method,
            "field_samples": self.field_samples,
        }

    def _identity(self) -> dict[str, Any]:
        quantities = self.model.study.quantities.items()
        return {
            "quantities": describe({name: q for name, q in quantities if q.formula is None}),
            "estimate": {
                "estimator": self.table.estimator,
                "method": self._named_method,
                "level": None if self.multilevel else self.finest_level,
                "field_level": self.field_level,
                "field_samples": self.field_samples,
            },
        }

    def _solutions(self, solves: list[Solve]) -> list[Solution]:
        if self._group:
            return [self._group.solution(solve.sample, solve.level) for solve in solves]
        discretisation, fine = self.model.discretisation, solves[0]
        if all(solve.sample is fine.sample for solve in solves):
            # One adaptive loop passes both levels.
            levels = [solve.level for solve in reversed(solves)]
            return list(discretisation.solutions(fine.sample, fine.method, levels))[::-1]
        return [discretisation.solution(s.sample, s.method, s.level) for s in solves]


def _interleaved(done: list[int], counts: list[int]) -> Indices:
    """The new samples of all terms, evenly mixed so that the pace tells the time that is left."""
    pairs = zip_longest(done, counts, fillvalue=0)
    terms = [term_start(k) + np.arange(start, stop) for k, (start, stop) in enumerate(pairs)]
    places = np.concatenate([np.linspace(0, 1, len(term), endpoint=False) for term in terms])
    return np.concatenate(terms)[np.argsort(places, kind="stable")]


def _field_values(solution: Solution) -> dict[str, np.ndarray]:
    """The solution at the vertices of the uniform mesh, and the coefficient's mean on its cells."""
    mesh, values, means = solution.mesh, solution.values, solution.data.cell_means
    if mesh.descent is not None and mesh.descent.how == "cut":
        uniform = mesh.descent.coarser
        values = values[: len(uniform.points)]
        means = np.bincount(mesh.descent.parent, means * mesh.volumes) / uniform.volumes
    return {"solution": values, "coefficient": means}
