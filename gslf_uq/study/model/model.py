"""A study made ready to compute: its domain, fields, data and discretisation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, get_args

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from gslf_uq.adaptivity.methods import Discretisation
from gslf_uq.adaptivity.on_arrays import Adaptivity
from gslf_uq.arrays import Floats
from gslf_uq.choices import SCRAMBLED, Method
from gslf_uq.compat import stored_runs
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
from gslf_uq.study.model.explicit_noise import from_noise, noise_sizes
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.flow import FlowEquation
from gslf_uq.study.model.flow_data import groups_inside
from gslf_uq.study.model.known import KnownField, read_known
from gslf_uq.study.model.measured import Measured, read_measured
from gslf_uq.study.model.observations import Observations, read_observations
from gslf_uq.study.model.pde import Pde, PdeSample
from gslf_uq.study.model.realisation import Realisation, Scores, draw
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
        fields = RandomFields(study.fields, domain, known, measured, stored_runs.seeding(stored))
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
        notes = [*self.domain.data.notes, *self.equation.notes, *self.observations.notes]
        notes += [note for known in self.known.values() for note in known.notes]
        return notes + [note for table in self.measured.values() for note in table.notes]

    def with_pde(self, **changes: Any) -> "Model":
        """The same model with other attributes of its `Pde`."""
        return replace(self, pde=replace(self.pde, **changes))

    def with_finer_fields(self, settings: Mapping[str, Mapping[str, Any]]) -> "Model":
        """The same model with values for keys that the tables of its fields leave open."""
        return replace(self, fields=self.fields.with_settings(settings))

    def realisation(self, index: int, scores: Scores | None = None) -> Realisation:
        return draw(self.fields, self.noise(range(index, index + 1)), scores=scores)[0]

    def sample(self, index: int) -> PdeSample:
        return PdeSample(self.pde, self.realisation(index))

    def solve(self, index: int, level: int, method: Method = "uniform") -> Any:
        """Solve one sample, as a run of the study would.

        Args:
            index: The number of the sample.
            level: Of the mesh, from 1 on.
            method: "uniform", "fitted", "adaptive" or "fitted-adaptive".

        Returns:
            A solution, whose `functions()` are u and the coefficient. With `pde.python`, it has
            the dicts `numbers` and `functions`.
        """
        return self._solution(self.sample(index), level, method)

    def noise_size(self, level: int) -> int:
        """Count the standard normal numbers of which a sample is a function.

        Args:
            level: Of the mesh. All levels read the same noise, and so solve the same sample.

        Returns:
            The length of the noise that `evaluate` takes.
        """
        _require_level(level)
        return sum(self._noise_sizes.values())

    def evaluate(self, noise: ArrayLike, level: int) -> dict[str, float]:
        """Compute the quantities of the sample that belongs to some noise, by the study's method.

        Independent standard normal numbers give the study's law. The tables of [fields] take
        their shares in turn. Uncertain numbers, Gaussian fields and a user's fields use theirs
        directly, and the first two are continuous in them. A Lévy path needs unboundedly many:
        its first numbers decide its largest features, and the bits of its last two seed the rest.

        Args:
            noise: `noise_size(level)` finite numbers.
            level: Of the mesh, from 1 on.

        Returns:
            The measured and derived quantities by name; in a posterior also the uncertain
            numbers. The time of a particle that never leaves is infinite.
        """
        if (table := self.study.sampling) is None:
            raise InputError("a convergence study has no quantities. Use kind = 'estimate'.")
        vector = _checked_noise(noise, self.noise_size(level))
        drawn = from_noise(self.fields, self._noise_sizes, vector)
        solution = self._solution(PdeSample(self.pde, drawn), level, table.method)
        measured = {**drawn.numbers, **self.equation.measure(solution)}
        values = {name: float(self.derived.evaluate(name, measured)) for name in self.derived.names}
        return {**drawn.numbers, **values} if self.observations else values

    @cached_property
    def _noise_sizes(self) -> dict[str, int]:
        return noise_sizes(self.fields)

    def _solution(self, sample: PdeSample, level: int, method: Method) -> Any:
        if method not in get_args(Method):
            raise InputError(unknown("method", method, get_args(Method)))
        _require_level(level)
        self.equation.require([method] * (level > 1))
        sizes.require_room("level", self.domain.cell_count(level), self.domain.dimension)
        return self.discretisation.solution(sample, method, level)

    def trial_level(self, cells: int) -> int:
        """The level on which to try samples, with at most so many cells."""
        return min(self.domain.level_within(cells), self.equation.most_trial_level)

    def sample_count(self) -> int:
        if self.study.samples is None and self.is_random:
            raise InputError("samples: this is missing; write, say, samples = 100 at the top.")
        return self.study.samples or 1


def _require_level(level: int) -> None:
    if not isinstance(level, Integral) or level < 1:
        raise InputError(f"levels start at 1, not {level!r}, and are whole numbers.")


def _checked_noise(noise: ArrayLike, size: int) -> Floats:
    wanted = f"noise must be a vector of {size:,} real numbers, as noise_size tells"
    try:
        vector = np.asarray(noise).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None
    if vector.shape != (size,):
        raise InputError(f"{wanted}, but has the shape {vector.shape}.")
    for place in np.flatnonzero(~np.isfinite(vector)):
        raise InputError(f"noise must be finite, but noise[{place}] is {vector[place]}.")
    return vector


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
