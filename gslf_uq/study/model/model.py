"""A study made ready to compute: its domain, fields, data and discretisation."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
from mpi4py import MPI

from gslf_uq.choices import SCRAMBLED, Method
from gslf_uq.errors import InputError, unknown
from gslf_uq.fem.flow.adaptivity import Adaptivity
from gslf_uq.fem.flow.methods import Discretisation
from gslf_uq.fem.flow.problem import Problem, Solution
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.fem.solvers.solver import Solver
from gslf_uq.meshfiles import read_mesh
from gslf_uq.montecarlo.noise import SobolPoints, pseudo_random
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.file.schema import FieldTable
from gslf_uq.study.model import sizes
from gslf_uq.study.model.batch import draw
from gslf_uq.study.model.derived import Derived
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.pde import Pde, PdeSample

# Fluxes come from the residual, so estimates solve further than an error norm needs.
_SOLVER_TOLERANCE = {"convergence": 1e-6, "estimate": 1e-10}


class Model:
    """What a study computes, as functions of noise. Making one is collective over `comm`."""

    def __init__(self, file: StudyFile, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        self.file = file
        self.study = study = file.study
        with blaming("domain"):
            self.domain = domain = _domain(file, comm)
        self._refinements: Mapping[str, Mapping[str, Any]] = {}
        self.fields = self._fields(study.fields)
        #: The first samples, kept while the audit looks at them again and again.
        self.trials: dict[int, PdeSample] = {}
        self.pde = Pde(study, domain, self.fields)
        self.is_random, self.noise = self.pde.is_random, pseudo_random(study.seed)
        if study.kind == "estimate":
            assert study.estimate is not None
            formulas = {name: table.formula for name, table in study.quantities.items()}
            self.derived = Derived(formulas, self.fields.numbers)
            self.is_random |= bool(self.derived.numbers)
            if self.fields.dimension and study.estimate.estimator in SCRAMBLED:
                self.noise = SobolPoints(study.seed, self.fields.dimension)
        tolerance = study.solver.tolerance or _SOLVER_TOLERANCE[study.kind]
        self.solver = Solver(self.pde.dirichlet, tolerance, study.solver.petsc_options)
        space = study.pde.coefficient_space
        use_forms = study.solver.assembly == "dolfinx" or space != "DG0"
        problem = Problem(self.solver, self.pde.boundary.choice, space, use_forms)
        self.discretisation = Discretisation(domain, problem, Adaptivity(**dict(study.adaptive)))
        with blaming("solver.petsc_options"):
            unused = self.solver.unused_options()
        self.notes = [*domain.data.notes, *self.pde.notes]
        if unused:
            self.notes.append(
                f"In a small trial solve PETSc did not use the options {', '.join(unused)}."
            )

    def refine_fields(self, settings: Mapping[str, Mapping[str, Any]]) -> None:
        """Draw the fields with these values for keys that their tables leave open."""
        if settings != self._refinements:
            tables = {
                name: table.with_settings(settings.get(name, {}))
                for name, table in self.study.fields.items()
            }
            self.fields, self._refinements = self._fields(tables), settings
            self.trials.clear()

    def _fields(self, tables: Mapping[str, FieldTable]) -> RandomFields:
        mesh = self.domain.mesh(1)
        stretch = np.median(np.ptp(mesh.simplices.x, axis=2), axis=1) / mesh.mean_size
        return RandomFields(tables, self.domain.box, stretch)

    def sample(self, index: int, scores: Mapping[str, float] | None = None) -> PdeSample:
        noise = self.noise(range(index, index + 1))
        return PdeSample(self.pde, draw(self.fields, noise, scores=scores)[0])

    def solve(self, index: int, level: int, method: Method = "uniform") -> Solution:
        """Solve sample `index` on a level, as a run of the study would."""
        if method not in get_args(Method):
            raise InputError(unknown("method", method, get_args(Method)))
        if level < 1:
            raise InputError(f"levels start at 1, not {level}.")
        sizes.require_room("level", self.domain.cell_count(level), self.domain.dimension)
        return self.discretisation.solution(self.sample(index), method, level)

    def sample_count(self) -> int:
        if self.study.samples is None and self.is_random:
            raise InputError("samples: this is missing; write, say, samples = 100 at the top.")
        return self.study.samples or 1


def _domain(file: StudyFile, comm: MPI.Intracomm) -> Domain:
    table = file.study.domain
    if table.mesh is None:
        assert table.box is not None and table.cells is not None
        sizes.require_room("cells", sizes.box_cells(table.cells), len(table.cells))
        return Domain.from_box(table.box, table.cells)
    # A study written on Windows has backslashes in its paths.
    mesh = file.folder / table.mesh.replace("\\", "/")
    facets = file.folder / table.facets.replace("\\", "/") if table.facets else None
    return Domain(on_root(comm, lambda: read_mesh(mesh, facets, table.slits or False)))
