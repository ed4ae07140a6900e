"""The audit of an estimate before it samples: its fields' resolution, and all its findings."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fem.sample import Load
from gslf_uq.study.audit.data import DataAudit
from gslf_uq.study.audit.dirichlet import step_at_the_edge
from gslf_uq.study.audit.fields import Probes, Shortcoming, shortcomings
from gslf_uq.study.audit.findings import Doubt, FieldError, Findings
from gslf_uq.study.audit.loads import LoadAudit
from gslf_uq.study.audit.rarity import audit_rarity, has_random_branches
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.derived import Derived
from gslf_uq.study.measures import Measures
from gslf_uq.study.model import Model

type FieldSettings = dict[str, dict[str, Any]]

_SHARE_OF_TOLERANCE = 0.25
_SHARE_OF_SPREAD = 0.05  # for a quantity without a tolerance, or one that is compared with a limit
_ROUNDS = 3
_MOST_LOSS = 0.5  # beyond which the drawn field is another field
_SOLVER_SLACK = 100


class EstimateAudit:
    def __init__(self, model: Model, measures: Measures, derived: Derived) -> None:
        assert model.study.estimate is not None
        self._model, self._measures, self._derived = model, measures, derived
        self._table = model.study.estimate

    def settle_fields(
        self, finest_level: int, start: FieldSettings
    ) -> tuple[FieldSettings, list[FieldError], list[Doubt]]:
        """Refine what the study leaves open, from `start` on, until it does not matter.

        Returns the settings chosen, the errors that remain, and those that are beyond measuring.
        """
        chosen, model = start, self._model
        for rounds_left in range(_ROUNDS, -1, -1):
            model.refine_fields(chosen)
            probes = Probes(model, self._measures)
            found = [s for s in shortcomings(model) if self._level(s) <= finest_level]
            biases = [s.bias(probes) for s in found]
            excesses = [self._excess(s, b, probes) for s, b in zip(found, biases, strict=True)]
            finer = {
                s.field: settings
                for s, excess in zip(found, excesses, strict=True)
                if excess > 1 and s.is_free and rounds_left and (settings := s.finer(2 * excess))
            }
            if not finer:
                break
            try:
                model.refine_fields(chosen | finer)
            except InputError:  # too large for the memory
                model.refine_fields(chosen)
                break
            chosen = chosen | finer
        names, errors, certain = self._measures.names, [], []
        for shortcoming, bias, excess in zip(found, biases, excesses, strict=True):
            doubt = shortcoming.doubt(2 * excess)
            by_name = dict(zip(names, bias.tolist(), strict=True))
            errors.append(FieldError(doubt=doubt, level=self._level(shortcoming), bias=by_name))
            if shortcoming.size > _MOST_LOSS and not shortcoming.is_step:
                certain.append(doubt.about(*names))
        return chosen, errors, certain

    def findings(self, data: DataAudit, loads: Mapping[Load, LoadAudit]) -> Findings:
        """All but the fields' errors and what depends on the levels."""
        model, tables = self._model, self._model.study.quantities
        head_range, flow = self._scales()
        error = _SOLVER_SLACK * model.solver.tolerance + sum(a.error for a in loads.values())
        heads = [name for name, table in tables.items() if table.point or table.average]
        fluxes = [name for name, table in tables.items() if table.flux]
        peaks = {"the coefficient": data.coefficient.peaks[:, 0]}
        peaks["1 / the coefficient"] = data.coefficient.peaks[:, 1]
        names = {"source": "the source", "boundary": "the boundary data"}
        peaks |= {names[load]: audit.peaks for load, audit in loads.items()}
        return Findings(
            rounding=dict.fromkeys(heads, error * head_range) | dict.fromkeys(fluxes, error * flow),
            head_range=head_range,
            heads=heads,
            opaque=self._opaque(),
            rare=audit_rarity(model, peaks),
            certain=list(self._infinite_fluxes()),
        )

    def _level(self, shortcoming: Shortcoming) -> int:
        """Plain Monte Carlo has no differences to show what a coarse grid loses."""
        return (
            shortcoming.level
            if self._table.estimator == "mlmc" or shortcoming.is_of_interfaces
            else 1
        )

    def _excess(self, shortcoming: Shortcoming, bias: Floats, probes: Probes) -> float:
        """How many times larger a bias is than one that would not matter."""
        table, names, spread = self._table, self._measures.names, probes.values.std(axis=0)
        spread = spread + 1e-6 * np.abs(probes.values).mean(axis=0) + 1e-300
        if table.estimator == "mc":
            allowed = spread / np.sqrt(self._model.sample_count())
            return float(np.max(bias / allowed)) * (3 if shortcoming.is_step else 1)
        assert table.target is not None and table.tolerance is not None
        values = dict(zip(names, probes.values.T, strict=True))
        errors = dict(zip(names, bias.tolist(), strict=True))
        excess = self._derived.propagated(table.target, errors, values) / table.tolerance
        # A few samples cannot tell how a probability responds.
        by_spread = shortcoming.is_step or self._derived.has_branches(table.target)
        return max(
            excess / _SHARE_OF_TOLERANCE,
            by_spread * float(np.max(bias / spread)) / _SHARE_OF_SPREAD,
        )

    def _scales(self) -> tuple[float, float]:
        """The usual range of the solution, and the usual flow."""
        model = self._model

        def scales(_: int, sample: Any) -> tuple[float, float]:
            level = model.domain.level_within(100)
            solution = model.discretisation.solution(sample, "uniform", level)
            reactions = solution.reactions[solution.data.dirichlet_vertices]
            return np.ptp(solution.values), np.abs(reactions).sum()

        is_small = model.domain.cell_count(1) < 5000
        found = over_trials(model, 5 if model.pde.is_random and is_small else 1, scales)
        head_range, flow = np.median(found or [(0, 0)], axis=0).tolist()
        return head_range, flow

    def _opaque(self) -> list[str]:
        """A Python function may hide a comparison, and so may a load that is mostly 0."""
        model, pde = self._model, self._model.pde
        is_sparse = has_random_branches(model, pde.source) or has_random_branches(
            model, pde.boundary
        )
        return [
            name
            for name, table in model.study.quantities.items()
            if pde.is_random
            and table.formula is None
            and (table.function or is_sparse)
            and not (table.flux and not pde.dirichlet[model.domain.boundary(table.flux)].any())
        ]

    def _infinite_fluxes(self) -> Iterator[Doubt]:
        for name, table in self._model.study.quantities.items():
            if table.flux is None:
                continue
            point = step_at_the_edge(self._model, self._model.domain.boundary(table.flux))
            if point is not None:
                place = ", ".join(f"{x:.9g}" for x in point)
                yield Doubt(
                    cause=f"The flux {name} is infinite: two different Dirichlet values meet at "
                    f"({place}), where its boundary ends, so it grows with every level.",
                    cure="Make the values agree there, leave a stretch without flow between the "
                    "two boundaries, or drop the quantity.",
                    quantities=[name],
                )
