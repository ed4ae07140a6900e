"""A study made ready to compute: its domain, fields, data and discretisation."""

from collections.abc import Mapping
from functools import partial
from typing import Any, get_args

import numpy as np
from mpi4py import MPI

from gslf_uq.adaptivity.methods import Discretisation
from gslf_uq.adaptivity.on_arrays import Adaptivity
from gslf_uq.choices import SCRAMBLED, Method
from gslf_uq.errors import InputError, unknown
from gslf_uq.meshes.domain import Domain
from gslf_uq.montecarlo.noise import SobolPoints, pseudo_random
from gslf_uq.montecarlo.running.collective import agreed, on_root
from gslf_uq.readers.meshes import read_mesh
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.file.schema import FieldTable, QuantityTable, Study
from gslf_uq.study.model import sizes
from gslf_uq.study.model.batch import draw
from gslf_uq.study.model.derived import Derived, is_written_out
from gslf_uq.study.model.equation import Equation
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.flow import FlowEquation
from gslf_uq.study.model.flow_data import groups_inside
from gslf_uq.study.model.known import read_known
from gslf_uq.study.model.measured import read_measured
from gslf_uq.study.model.observations import Observations, read_observations
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.realisation import Realisation
from gslf_uq.study.model.user.equation import UserEquation


class Model:
    """What a study computes, as functions of noise. Making one is collective over `comm`.

    `stored` is the identity of a stored run that is to go on.
    """

    def __init__(
        self,
        file: StudyFile,
        comm: MPI.Intracomm = MPI.COMM_SELF,
        stored: Mapping[str, Any] | None = None,
    ) -> None:
        self.file = file
        with blaming("domain"):
            self.domain = domain = _domain(file, comm)
        self.observations = on_root(comm, lambda: read_observations(file, domain)).named_as(stored)
        self.study = study = _with_heads(file.study, self.observations)
        self.known = on_root(comm, lambda: read_known(file, domain))
        self.measured = on_root(comm, lambda: read_measured(file, domain.box))
        self._refinements: Mapping[str, Mapping[str, Any]] = {}
        self.fields = self._fields(study.fields)
        #: The first samples, kept while the audit looks at them again and again.
        self.trials: dict[int, PdeSample] = {}
        self.noise = pseudo_random(study.seed)
        table = study.sampling
        if table and table.estimator in SCRAMBLED and self.fields.dimension:
            self.noise = SobolPoints(study.seed, self.fields.dimension)
        self.equation = equation = self._equation(comm)
        self.pde, self.is_random = equation.pde, equation.pde.is_random
        if table:
            # Each quantity with its formula, or None if it is measured.
            self.formulas = dict.fromkeys(
                n for n in equation.quantities if n not in study.quantities
            )
            self.formulas |= {name: table.formula for name, table in study.quantities.items()}
            if table.estimator == "subset" and is_written_out(table.target or ""):
                self.formulas.setdefault(str(table.target), table.target)
            self.derived = Derived(self.formulas, self.fields.numbers, equation.ends)
            self.is_random |= bool(self.derived.numbers)
        adaptivity = Adaptivity(**dict(study.adaptive))
        self.discretisation = Discretisation(domain, equation.problem, adaptivity)
        self.notes = [*domain.data.notes, *equation.notes, *self.observations.notes]
        self.notes += [note for known in self.known.values() for note in known.notes]
        self.notes += [note for measured in self.measured.values() for note in measured.notes]

    def _equation(self, comm: MPI.Intracomm) -> Equation[Any]:
        if self.study.pde.python is None:
            return FlowEquation(self.study, self.domain, self.fields)
        heads = self.observations.heads
        make = partial(UserEquation, self.file, self.domain, self.fields, self.realisation, heads)
        # The first rank compiles the forms, and the others load them.
        first = agreed(comm, lambda: make() if comm.rank == 0 else None)
        return agreed(comm, lambda: first or make())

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
        return RandomFields(tables, self.domain.box, stretch, self.known, self.measured)

    def realisation(self, index: int, scores: Mapping[str, float] | None = None) -> Realisation:
        return draw(self.fields, self.noise(range(index, index + 1)), scores=scores)[0]

    def sample(self, index: int) -> PdeSample:
        return PdeSample(self.pde, self.realisation(index))

    def solve(self, index: int, level: int, method: Method = "uniform") -> Any:
        """Solve sample `index` on a level, as a run of the study would."""
        if method not in get_args(Method):
            raise InputError(unknown("method", method, get_args(Method)))
        if level < 1:
            raise InputError(f"levels start at 1, not {level}.")
        self.equation.require([method] * (level > 1))
        sizes.require_room("level", self.domain.cell_count(level), self.domain.dimension)
        return self.discretisation.solution(self.sample(index), method, level)

    def trial_level(self, cells: int) -> int:
        """The level on which to try samples, with at most so many cells."""
        return min(self.domain.level_within(cells), self.equation.most_trial_level)

    def sample_count(self) -> int:
        if self.study.samples is None and self.is_random:
            raise InputError("samples: this is missing; write, say, samples = 100 at the top.")
        return self.study.samples or 1


def _with_heads(study: Study, observations: Observations) -> Study:
    points = {
        name: QuantityTable(point=tuple(head.position.tolist()))
        for name, head in observations.heads.items()
    }
    return study.with_settings({"quantities": study.quantities | points})


def _domain(file: StudyFile, comm: MPI.Intracomm) -> Domain:
    table = file.study.domain
    if table.mesh is None:
        assert table.box is not None and table.cells is not None
        sizes.require_room("cells", sizes.box_cells(table.cells), len(table.cells))
        return Domain.from_box(table.box, table.cells)
    # A study written on Windows has backslashes in its paths.
    mesh = file.folder / table.mesh.replace("\\", "/")
    listed = [table.facets] if isinstance(table.facets, str) else table.facets or []
    facets = [file.folder / name.replace("\\", "/") for name in listed if name]
    data = on_root(comm, lambda: read_mesh(mesh, facets, table.slits or False))
    return Domain(data, groups_inside(file.study, data))
