"""A study made ready to compute: its domain, fields, data and discretisation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

from mpi4py import MPI

from gslf_uq.adaptivity.methods import Discretisation
from gslf_uq.adaptivity.on_arrays import Adaptivity
from gslf_uq.choices import SCRAMBLED, Method
from gslf_uq.errors import InputError, unknown
from gslf_uq.meshes.domain import Domain
from gslf_uq.montecarlo.noise import SobolPoints, Source, pseudo_random
from gslf_uq.montecarlo.running.collective import agreed, on_root
from gslf_uq.readers.meshes import read_mesh
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.file.schema import QuantityTable, Study
from gslf_uq.study.model import sizes
from gslf_uq.study.model.derived import Derived, is_written_out
from gslf_uq.study.model.equation import Equation
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.flow import FlowEquation
from gslf_uq.study.model.flow_data import groups_inside
from gslf_uq.study.model.known import KnownField, read_known
from gslf_uq.study.model.measured import Measured, read_measured
from gslf_uq.study.model.observations import Observations, read_observations
from gslf_uq.study.model.pde import Pde, PdeSample
from gslf_uq.study.model.realisation import Realisation, draw
from gslf_uq.study.model.user.equation import UserEquation


@dataclass(frozen=True, eq=False)
class Model:
    """What a study computes, as a function of noise. It is immutable; `gslf_uq.load` makes one."""

    file: StudyFile
    study: Study
    domain: Domain
    observations: Observations
    measured: Mapping[str, Measured]
    fields: RandomFields
    noise: Source
    equation: Equation[Any]
    pde: Pde
    derived: Derived
    discretisation: Discretisation[Any]

    @classmethod
    def of(
        cls,
        file: StudyFile,
        comm: MPI.Intracomm = MPI.COMM_SELF,
        stored: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Build a study's model, collectively. `stored` is the identity of a run to go on with."""
        with blaming("domain"):
            domain = _domain(file, comm)
        observations = on_root(comm, lambda: read_observations(file, domain)).named_as(stored)
        study = _with_heads(file.study, observations)
        known = on_root(comm, lambda: read_known(file, domain))
        measured = on_root(comm, lambda: read_measured(file, domain.box))
        fields = RandomFields(study.fields, domain, known, measured)
        noise = pseudo_random(study.seed)
        if study.sampling and study.sampling.estimator in SCRAMBLED and fields.dimension:
            noise = SobolPoints(study.seed, fields.dimension)

        def realisation(index: int) -> Realisation:
            return draw(fields, noise(range(index, index + 1)))[0]

        if study.pde.python is None:
            equation: Equation[Any] = FlowEquation(study, domain, fields)
        else:
            make = partial(UserEquation, file, domain, fields, realisation, observations.heads)
            # The first rank compiles the forms, and the others load them.
            first = agreed(comm, lambda: make() if comm.rank == 0 else None)
            equation = agreed(comm, lambda: first or make())
        derived = Derived(_formulas(study, equation), fields.numbers, equation.ends)
        meshes = Discretisation(domain, equation.problem, Adaptivity(**dict(study.adaptive)))
        inputs = file, study, domain, observations, measured
        return cls(*inputs, fields, noise, equation, equation.pde, derived, meshes)

    @property
    def known(self) -> Mapping[str, KnownField]:
        return self.fields.known

    @property
    def is_random(self) -> bool:
        return self.pde.is_random or bool(self.derived.numbers)

    @property
    def notes(self) -> list[str]:
        """Sentences for the user on how the inputs were read."""
        inputs = self.domain.data, self.equation, self.observations
        tables = *self.known.values(), *self.measured.values()
        return [note for each in (*inputs, *tables) for note in each.notes]

    def with_pde(self, **changes: Any) -> "Model":
        """The same model with other attributes of its `Pde`."""
        return replace(self, pde=replace(self.pde, **changes))

    def with_finer_fields(self, settings: Mapping[str, Mapping[str, Any]]) -> "Model":
        """The same model with values for keys that the tables of its fields leave open."""
        return replace(self, fields=self.fields.with_settings(settings))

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


def _formulas(study: Study, equation: Equation[Any]) -> dict[str, str | None]:
    """Each quantity with its formula, or with None if it is measured."""
    if (table := study.sampling) is None:
        return {}
    formulas = dict.fromkeys(name for name in equation.quantities if name not in study.quantities)
    formulas |= {name: quantity.formula for name, quantity in study.quantities.items()}
    if table.estimator == "subset" and is_written_out(table.target or ""):
        formulas.setdefault(str(table.target), table.target)
    return formulas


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
