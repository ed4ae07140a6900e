"""What the plans that sample quantities share: the audit, the response and the mean fields."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.choices import SCRAMBLED, Method, is_fitted
from gslf_uq.errors import InputError, unknown
from gslf_uq.montecarlo.noise import SEQUENCE_LENGTH, Noise
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.identity import describe
from gslf_uq.montecarlo.running.segment import Columns, Record
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.fields import field_notes
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.resolution import settle_fields
from gslf_uq.study.audit.survey import Survey, survey, wants_fitting
from gslf_uq.study.kinds.balance import balance_columns
from gslf_uq.study.kinds.plan import Plan, Solve
from gslf_uq.study.model import sizes
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.response import Outputs, Response

_DEFAULT_FINEST_CELLS = 2_500_000
# Of the mean fields, by whether the estimator is multilevel.
_FIELD_CELLS = {False: 150_000, True: 5_000}
_FIELD_SAMPLES = {False: 5_000, True: 200}
_FIELD_GRAIN = 0.5
_FIELD_BYTES = 200_000_000


class AuditedPlan(Plan):
    """The plan of a study that has quantities."""

    #: How many plain samples there are from index 0 on, if that is fixed.
    samples: int | None = None

    def __init__(self, model: Model, group: MPI.Intracomm = MPI.COMM_SELF) -> None:
        super().__init__(model)
        study, domain = model.study, model.domain
        assert study.sampling is not None
        self.table = table = study.sampling
        self.multilevel = table.is_multilevel
        self.methods, self._named_method = (table.method,), table.method
        self._group = model.equation.on_ranks(group) if group.size > 1 else None

        if self.multilevel or table.estimator == "subset":
            names = model.derived.formulas
            if (target := str(table.target)) not in names:
                raise InputError(f"estimate.target: {unknown('quantity', target, names)}")
        if study.samples is not None and table.estimator not in ("mc", "qmc"):
            self.notes.append("This study chooses its own counts, and ignores samples.")
        self.finest_level = table.level or 1
        if self.multilevel:
            most = int(_DEFAULT_FINEST_CELLS / model.equation.weight)
            self.finest_level = table.max_level or domain.level_within(most)
        cells = domain.cell_count(self.finest_level) // group.size
        sizes.require_room(study.level_key, cells, domain.dimension)
        self._plan_fields()

    def correct(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        super().correct(comm, stored)
        start = None if stored is None else stored.get("fields", {})
        self._fields = on_root(comm, lambda: settle_fields(self.model, self.finest_level, start))
        self.model = self.model.with_finer_fields(self._fields.settings)

    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        model, mesh, fields = self.model, self.model.domain.mesh(1), self._fields.settings
        found = on_root(comm, lambda: self._survey(stored))
        method, self.regular_level, self.findings, notes = found
        self.notes += notes
        if fields:
            self.corrections["fields"] = fields
        if method != self.table.method:
            self.corrections["method"] = method
            self.table, self.methods = self.table.with_settings({"method": method}), (method,)
            self._plan_fields()
        # Beneath fitted meshes lies level 0: the uncut mesh, which no sample rebuilds.
        jumps = {*model.sample(0).level_sets()} & model.pde.field_names
        is_cut = is_fitted(method) and (jumps or model.pde.follows_formulas(mesh))
        # Sobol points gain little there: a quantity jumps when an interface passes a midpoint.
        # And a user's function takes as long on it as on a cut one.
        is_scrambled, is_cheap = self.table.estimator in SCRAMBLED, not model.equation.is_black_box
        self.first_level = 0 if is_cut and is_cheap and self.table.estimator != "mlqmc" else 1
        self.response = Response(model, method, float(self.multilevel), self._group, is_scrambled)
        # Released studies draw whole grids for their mean fields, which finer ones cannot afford.
        is_graded = fields or model.measured or self.table.estimator == "mlqmc"
        grain = _FIELD_GRAIN if self.multilevel and is_graded else 0.0
        self._for_fields = Response(model, self.field_method, grain, costs_batches=is_scrambled)

    def _survey(self, stored: Mapping[str, Any] | None) -> Survey:
        model, finest, method = self.model, self.finest_level, self.table.method
        self.data = DataAudit(model, extrapolates=self.multilevel)
        is_open = self.multilevel and not (self._group or "method" in self.table.model_fields_set)
        has_samples = stored is not None and "method" not in stored
        if is_open and wants_fitting(model, self.data, finest, has_samples):
            method = "fitted"
        found = survey(model, self.data, self.loads, self._fields, Probes(model), method, finest)
        found.notes.extend(
            f"fields.{name}.{key} is set to {value}, as the default would bias the results."
            for name, settings in self._fields.settings.items()
            for key, value in settings.items()
        )
        found.notes.extend(field_notes(model))
        return found

    def _plan_fields(self) -> None:
        """Choose the uniform mesh of the mean fields, and how many samples store their values."""
        table, domain = self.table, self.model.domain
        self.field_method: Method = "fitted" if is_fitted(table.method) else "uniform"
        most = self.model.equation.most_trial_level + 1 if self.multilevel else self.finest_level
        default = min(domain.level_within(_FIELD_CELLS[self.multilevel]), most)
        self.field_level = table.field_level or default
        cells = domain.cell_count(self.field_level)
        sizes.require_room(f"{self.model.study.kind}.field_level", cells, domain.dimension)
        size = self.model.equation.field_bytes * cells
        self.field_samples = min(_FIELD_SAMPLES[self.multilevel], _FIELD_BYTES // max(size, 1) + 1)
        if table.field_samples is not None:
            self.field_samples = table.field_samples
        if not (size and self.model.pde.is_random):
            self.field_samples = min(self.field_samples, 1 if size else 0)

    def shown_samples(self, store: SampleStore) -> Iterator[tuple[int, PdeSample]]:
        """The samples that pictures of many samples are to show, with their indices."""
        count = (self.samples or SEQUENCE_LENGTH) if self.model.is_random else 1
        return ((index, self.model.sample(index)) for index in range(count))

    @abstractmethod
    def columns(self, indices: range) -> Columns:
        """Compute a batch."""

    def record(self, index: int) -> Record:
        return {name: rows[0] for name, rows in self.columns(range(index, index + 1)).items()}

    def rounding(self, key: str) -> float:
        if (name := key.partition("/")[2]) in self.model.equation.erratic:
            return math.inf
        return self.findings.rounding.get(name, super().rounding(key))

    def _solves(self, response: Response, noise: Noise, levels: list[int]) -> list[Solve]:
        method, pde = response.method, self.model.pde
        parts = zip((method, "coarse"), response.batches(noise, levels), levels, strict=False)
        return [Solve(title, PdeSample(pde, batch[0]), method, k) for title, batch, k in parts]

    def settings(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "first_level": self.first_level,
            "regular_level": self.regular_level,
            "findings": self.findings.model_dump(),
            "finest_level": self.finest_level,
            "formulas": [*map(list, self.model.derived.formulas.items())],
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


def columns_of(outputs: Outputs) -> dict[str, np.ndarray]:
    """The quantities, uncertain numbers and water balances of a batch, as they are stored."""
    parts = [
        *zip(("fine", "coarse"), outputs.quantities, strict=False),
        ("number", outputs.numbers),
    ]
    columns = {f"{prefix}/{name}": part[name] for prefix, part in parts for name in part}
    return columns | balance_columns(*outputs.balances)
