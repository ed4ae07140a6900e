"""The samples of an estimate: quantities on one level, or on two for a multilevel difference."""

import math
import time
from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.choices import SCRAMBLED, Method, is_fitted
from gslf_uq.errors import InputError, unknown
from gslf_uq.fem.flow.distributed import Group
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.driver import Driver
from gslf_uq.montecarlo.running.jobs import doubling
from gslf_uq.montecarlo.running.segment import Columns
from gslf_uq.study.audit.fields import field_notes
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.resolution import FieldSettings, settle_fields
from gslf_uq.study.audit.survey import Survey, survey, wants_fitting
from gslf_uq.study.file.description import describe
from gslf_uq.study.kinds import balance
from gslf_uq.study.kinds.estimate.decisions import Multilevel
from gslf_uq.study.kinds.estimate.outlook import outlook
from gslf_uq.study.kinds.plan import Plan, Solve
from gslf_uq.study.kinds.stored import TERM_STRIDE, term_start
from gslf_uq.study.model import sizes
from gslf_uq.study.model.flow import FURTHER_TERMS, FlowEquation
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.response import Response

_DEFAULT_FINEST_CELLS = 2_500_000
# Of the mean fields, by whether the estimator is multilevel.
_FIELD_CELLS = {False: 150_000, True: 5_000}
_FIELD_SAMPLES = {False: 5_000, True: 200}
_FIELD_GRAIN = 0.5
_FIELD_BYTES = 200_000_000


class EstimatePlan(Plan):
    """Indices below 10⁹ are the samples of `mc` and `qmc`, and those behind the mean fields."""

    def __init__(self, model: Model, group: MPI.Intracomm = MPI.COMM_SELF) -> None:
        super().__init__(model)
        study, domain = model.study, model.domain
        assert study.estimate is not None
        self.table = table = study.estimate
        self.multilevel = table.is_multilevel
        self.methods, self._named_method = (table.method,), table.method
        self._group = None
        if group.size > 1:
            assert isinstance(model.equation, FlowEquation)
            if not model.equation.has_forms:
                raise InputError(f"--ranks-per-sample is not offered with {FURTHER_TERMS}.")
            self._group = Group(domain, model.equation.problem, group)

        if self.multilevel:
            if table.target not in model.formulas:
                raise InputError(
                    f"estimate.target: {unknown('quantity', str(table.target), model.formulas)}"
                )
            if study.samples is not None:
                self.notes.append(
                    f"The estimator {table.estimator} chooses its own counts and ignores samples."
                )
            most = int(_DEFAULT_FINEST_CELLS / model.equation.weight)
            self.finest_level = table.max_level or domain.level_within(most)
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
        # Sobol points gain little there: a quantity jumps when an interface passes a midpoint.
        # And a user's function takes as long on it as on a cut one.
        is_scrambled, is_cheap = self.table.estimator in SCRAMBLED, not model.study.pde.python
        self.first_level = 0 if is_cut and is_cheap and self.table.estimator != "mlqmc" else 1
        self.response = Response(model, method, float(self.multilevel), self._group, is_scrambled)
        # Released studies draw whole grids for their mean fields, which finer ones cannot afford.
        is_graded = self.multilevel and (
            fields or model.measured or self.table.estimator == "mlqmc"
        )
        grain = _FIELD_GRAIN if is_graded else 0.0
        self._for_fields = Response(model, self.field_method, grain, costs_batches=is_scrambled)

    def _survey(self, stored: Mapping[str, Any] | None) -> tuple[FieldSettings, Survey]:
        model, finest, method = self.model, self.finest_level, self.table.method
        start = None if stored is None else stored.get("fields", {})
        fields = settle_fields(model, finest, start)
        self.data = DataAudit(model, extrapolates=self.multilevel)
        is_open = (
            self.multilevel and not self._group and "method" not in self.table.model_fields_set
        )
        has_samples = stored is not None and "method" not in stored
        if is_open and wants_fitting(model, self.data, finest, has_samples):
            method = "fitted"
        found = survey(model, self.data, self.loads, fields, Probes(model), method, finest)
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
        default = domain.level_within(_FIELD_CELLS[self.multilevel])
        if self.multilevel:
            default = min(default, self.model.equation.most_trial_level + 1)
        self.field_level = table.field_level or (
            default if self.multilevel else min(default, self.finest_level)
        )
        cells = domain.cell_count(self.field_level)
        sizes.require_room("estimate.field_level", cells, domain.dimension)
        size = self.model.equation.field_bytes * cells
        self.field_samples = min(_FIELD_SAMPLES[self.multilevel], _FIELD_BYTES // max(size, 1) + 1)
        if table.field_samples is not None:
            self.field_samples = table.field_samples
        if not (size and self.model.pde.is_random):
            self.field_samples = min(self.field_samples, 1 if size else 0)

    def run(self, driver: Driver) -> None:
        with driver.progress() as progress:
            run = partial(
                driver.run_batches, batching=self._batches, compute=self.columns, progress=progress
            )
            if not self.multilevel:
                run(range(self.samples))
                return
            progress.label = "mean fields"
            run(range(self.field_samples))
            estimator, done = Multilevel(driver.store), list[int]()

            def next_counts() -> list[int] | None:
                counts = estimator.next_counts()
                progress.label, progress.later = outlook(estimator, counts)
                return counts

            while counts := driver.on_root(next_counts):
                run(_interleaved(done, counts), before=self.field_samples + sum(done))
                done = counts

    def record(self, index: int) -> dict[str, Any]:
        return {name: rows[0] for name, rows in self.columns(range(index, index + 1)).items()}

    def columns(self, indices: range) -> Columns:
        """Compute a batch."""
        response, levels = self._levels_of(indices.start)
        has_arrays = indices.start < self.field_samples
        is_reused = (response, levels) == (self._for_fields, [self.field_level])
        for level in levels:
            response.prepare(level)
        start, noise = time.perf_counter(), self.model.noise(indices)
        is_term = not self.multilevel or indices.start >= TERM_STRIDE
        has_balances = is_term and indices.start % TERM_STRIDE < balance.SAMPLES
        outputs = response(noise, levels, has_arrays and is_reused, has_balances)
        columns = {
            f"{side}/{name}": values
            for side, quantities in zip(("fine", "coarse"), outputs.quantities, strict=False)
            for name, values in quantities.items()
        }
        columns |= {f"number/{name}": values for name, values in outputs.numbers.items()}
        columns |= balance.balance_columns(*outputs.balances)
        columns["seconds"] = np.full(len(indices), (time.perf_counter() - start) / len(indices))
        columns |= {"cost": outputs.cost, "rescues": outputs.rescues}
        if has_arrays and not is_reused:
            outputs = self._for_fields(noise, [self.field_level], with_arrays=True)
            columns["rescues"] += outputs.rescues
        return columns | outputs.arrays

    def rounding(self, key: str) -> float:
        name = key.partition("/")[2]
        return (
            math.inf
            if name in self.model.equation.erratic
            else self.findings.rounding.get(name, super().rounding(key))
        )

    def solves(self, index: int) -> list[Solve]:
        response, levels = self._levels_of(index)
        batches = response.batches(self.model.noise(range(index, index + 1)), levels)
        return [
            Solve(title, PdeSample(self.model.pde, batch[0]), response.method, level)
            for title, batch, level in zip(
                (response.method, "coarse"), batches, levels, strict=False
            )
        ]

    def _levels_of(self, index: int) -> tuple[Response, list[int]]:
        term = index // TERM_STRIDE - 1
        if not self.multilevel:
            return self.response, [self.finest_level]
        if term < 0:
            return self._for_fields, [self.field_level]
        if (level := self.first_level + term) > self.finest_level:
            raise InputError(
                f"sample {index} would be on level {level}, beyond estimate.max_level."
            )
        return self.response, [level, level - 1] if term else [level]

    def _batches(self, indices: Indices) -> tuple[Indices, Indices]:
        sequences, places = np.divmod(indices, TERM_STRIDE)
        sizes = np.ones(sequences.max(initial=0) + 1, np.int64)
        for sequence in np.flatnonzero(np.bincount(sequences)).tolist():
            sizes[sequence] = self._batch_size(sequence)
        starts, stops = doubling(places, sizes[sequences])
        return indices - places + starts, indices - places + stops

    def _batch_size(self, sequence: int) -> int:
        response, levels = self._levels_of(sequence * TERM_STRIDE)
        size = response.batch_size(levels[0])
        has_arrays = sequence == 0 and self.field_samples
        return min(size, self._for_fields.batch_size(self.field_level)) if has_arrays else size

    def settings(self) -> dict[str, Any]:
        return {
            "samples": None if self.multilevel else self.samples,
            "first_level": self.first_level,
            "regular_level": self.regular_level,
            "findings": self.findings.model_dump(),
            "finest_level": self.finest_level,
            "formulas": [*map(list, self.model.formulas.items())],
            "ends": [*map(list, self.model.equation.ends)],
            "numbers": list(self.model.fields.numbers),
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


def _interleaved(done: list[int], counts: list[int]) -> Indices:
    """The new samples of all terms, evenly mixed so that the pace tells the time that is left."""
    pairs = zip_longest(done, counts, fillvalue=0)
    terms = [term_start(k) + np.arange(start, stop) for k, (start, stop) in enumerate(pairs)]
    places = np.concatenate([np.linspace(0, 1, len(term), endpoint=False) for term in terms])
    return np.concatenate(terms)[np.argsort(places, kind="stable")]
