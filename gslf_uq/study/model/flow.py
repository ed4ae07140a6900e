"""The built-in equation, −∇·(a∇u) + c u = f."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, is_fitted
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow import quantities
from gslf_uq.flow.distributed import Group
from gslf_uq.flow.forms import compile_forms
from gslf_uq.flow.indicators import indicators
from gslf_uq.flow.norms import distance_from
from gslf_uq.flow.problem import Problem
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.solvers.solver import Solver
from gslf_uq.flow.warmup import warm_up
from gslf_uq.flow.wells import distances
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import QuantityTable, Study
from gslf_uq.study.model.equation import Equation, MeshArrays, Scales
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.flow_data import flow_data
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.pde import Pde, PdeSample
from gslf_uq.study.model.piecewise import Piecewise
from gslf_uq.study.model.travel import TravelTimes
from gslf_uq.study.model.water_balance import WaterBalance

# Fluxes come from the residual, so estimates solve further than an error norm needs.
_SOLVER_TOLERANCE = {"convergence": 1e-6, "estimate": 1e-10, "posterior": 1e-10}


class FlowEquation(Equation[Solution]):
    """Steady flow, with its data and quantities taken from the tables of a study."""

    problem: Problem
    is_black_box = False
    overhead, cell_fields, field_bytes = 500, ("coefficient",), 12

    def __init__(self, study: Study, domain: Domain, fields: RandomFields) -> None:
        self._study, self._domain, self._fields = study, domain, fields
        self.pde, self.dirichlet, terms = flow_data(study, domain, Interfaces(fields))
        self.wells, self.leaks = terms.wells, "reaction" in self.pde.parts
        self.is_open = self.dirichlet if terms.robin is None else self.dirichlet | terms.robin
        if study.sampling and domain.dimension > 1:
            _refuse_heads_at_wells(study, domain, terms.wells)
        self.tolerance = study.solver.tolerance or _SOLVER_TOLERANCE[study.kind]
        self.norm = (study.convergence and study.convergence.norm) or "H1"
        self.travel = TravelTimes.of(study, domain, self.tolerance)
        tables = study.quantities if study.sampling else {}
        self._measures, self._balance = {}, WaterBalance(study, domain)
        for name, table in tables.items():
            if table.formula is None and table.travel_time is None:
                with blaming(f"quantities.{name}"):
                    self._measures[name] = _measure(table, domain)
        measured = [name for name, table in tables.items() if table.formula is None]
        self.quantities = [*(end.quantity for end in self.ends), *measured]
        self.solver = Solver(self.dirichlet, self.tolerance, study.solver.petsc_options)
        self.tally = self.solver.tally
        space = study.pde.coefficient_space
        use_forms = study.solver.assembly == "dolfinx"
        precedence = self.pde.parts["boundary"].part.choice
        self.problem = Problem(self.solver, precedence, space, use_forms, terms)
        with blaming("solver.petsc_options"):
            unused = self.solver.unused_options()
        self.notes = self.pde.notes(domain.dimension)
        if terms.wells and not study.sampling and domain.dimension > 1 and self.norm != "L2":
            self.notes.append("A well has no finite H¹ norm, so these errors do not converge.")
        if unused:
            self.notes.append(
                f"In a small trial solve PETSc did not use the options {', '.join(unused)}."
            )

    @property
    def conductivities(self) -> list[Piecewise]:
        return [*self.pde.coefficients.values()]

    def on_ranks(self, comm: MPI.Intracomm) -> Group:
        return Group(self._domain, self.problem, comm)

    def measure(self, solution: Solution) -> dict[str, PerSample]:
        values = {name: measure(solution) for name, measure in self._measures.items()}
        values |= self.travel(solution)
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise SampleError(f"the quantity '{name}' is {value}")
        return {name: values[name] for name in self.quantities}

    def balance(self, solution: Solution) -> dict[str, PerSample]:
        return self._balance(solution)

    def fields(self, solution: Solution) -> MeshArrays:
        return MeshArrays({"solution": solution.values}, {"coefficient": solution.data.cell_means})

    def shown(self, sample: PdeSample, solution: Solution) -> MeshArrays:
        arrays = self.fields(solution)
        if self.problem.terms.further_axes:
            arrays.on_cells["conductivity"] = solution.data.conductivity
        arrays.on_cells["darcy_flux"] = solution.darcy_flux()
        arrays.on_cells["indicator"] = indicators(solution, self._study.adaptive.estimator)
        return arrays

    def unknowns(self, solution: Solution) -> int:
        return len(solution.mesh.points)

    def distance_from(self, reference: Solution, length: float) -> Callable[[Solution], float]:
        return distance_from(reference, self.norm, length)

    def scales(self, solutions: Callable[[], Sequence[Solution]]) -> Scales:
        found = [(np.ptp(each.values), _turnover(each)) for each in solutions()]
        head_range, flow = np.median(np.array(found), axis=0).tolist() if found else (0.0, 0.0)
        tables = self._study.quantities.items()
        heads = [name for name, table in tables if table.point or table.average]
        fluxes = [name for name, table in tables if table.flux]
        sizes = dict.fromkeys(heads, head_range) | dict.fromkeys(fluxes, flow)
        return Scales(sizes, heads, head_range)

    def prepare(self, methods: Sequence[Method], distributed: bool) -> None:
        if distributed or self.problem.use_forms:
            compile_forms(self._domain.dimension, False)
        warm_up(self._domain.dimension, methods, with_norms=self._study.kind == "convergence")

    def can_batch(self, pde: Pde, method: Method) -> bool:
        has_functions = any(q.function for q in self._study.quantities.values())
        if self.problem.use_forms or self.solver.options or has_functions:
            return False
        cuts = {name for part in pde.on_cells for name in part.level_sets if is_fitted(method)}
        # The adaptive rule for a narrow load works on one sample's cells.
        if any(cuts or pde.loads[load].part.names & pde.field_names for load in pde.sharp):
            return False
        if cuts.intersection(self._fields.own_jumps):
            return False
        # A function that jumps where a field does is cut apart in each sample's own bands.
        return not any(pde.interfaces.needs(name) & self._fields.jumps.keys() for name in cuts)


def _measure(table: QuantityTable, domain: Domain) -> Callable[[Solution], PerSample]:
    """The function that measures a flux, an average, a head or a user's quantity."""
    if table.flux is not None:
        return partial(quantities.flux, boundary=domain.boundary(table.flux))
    if table.average is not None:
        return partial(quantities.average, region=domain.region(table.average))
    if table.point is not None:
        return partial(quantities.point_value, position=domain.position(table.point))
    function = table.function
    assert function is not None
    parameters = inspect.signature(function).parameters.values()
    wants_coefficient = sum(parameter.default is parameter.empty for parameter in parameters) == 2
    return lambda solution: float(function(*solution.functions()[: 1 + wants_coefficient]))


def _refuse_heads_at_wells(study: Study, domain: Domain, wells: Mapping[str, Floats]) -> None:
    for name, table in study.quantities.items():
        for well, ends in wells.items() if table.point else ():
            if distances(domain.position(table.point or ()), ends) <= 1e-9 * domain.extent:
                raise InputError(
                    f"quantities.{name}: the head is infinite at the well '{well}', which has no "
                    "width. For the level in the well, ask for a point one radius away from it."
                )


def _turnover(solution: Solution) -> float:
    """The size of the flows that the solver's error is a share of."""
    data = solution.data
    total = np.abs(solution.reactions[data.dirichlet_vertices]).sum()
    if solution.seepage is not None:
        total += np.abs(solution.seepage).sum()
    return float(total)
