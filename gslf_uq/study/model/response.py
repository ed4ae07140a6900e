"""All that an estimator knows of a model: it maps a batch of samples and a level to quantities."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.distributed import Group
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.study.model.equation import MeshArrays
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.realisation import Realisation, draw

_OVERHEAD_IN_A_BATCH = 20  # see `Equation.overhead`
# The most that a batch holds.
_SAMPLES, _CELLS, _FIELD_VALUES = 512, 2**16, 2**20
_NUMBERS = 64  # uncertain numbers, whose values on a cell take as much memory as the cell
_FEWEST_SAMPLES = 4
_LARGEST_MESH = 2500  # cells; beyond it, the overhead of a solve no longer matters
_TRIAL_CUTS = 8


class Outputs(NamedTuple):
    """What a batch of samples gives. Each array has a row for each sample.

    Attributes:
        quantities: Those measured on each of the levels.
        numbers: The uncertain numbers.
        cost: Of all the levels together. It must repeat, so it is no time.
        batch_cost: The same with the saving of a batch, for any estimator. Results show this one.
        rescues: How often a solver failed and another took over.
        arrays: If asked for, fields on the uniform mesh of the first level.
        balances: If asked for, the net inflows on each of the levels.
    """

    quantities: list[dict[str, Floats]]
    numbers: dict[str, Floats]
    cost: Floats
    batch_cost: Floats
    rescues: Floats
    arrays: dict[str, np.ndarray]
    balances: list[dict[str, Floats]]


@dataclass(frozen=True)
class Response:
    """The map from a batch's noise and some levels to its outputs, by one mesh method.

    Attributes:
        grain: A level draws costly grids no finer than cells of this times its size can see.
        costs_batches: Whether a sample's cost is less in a batch. `mlmc` counts every solve as
            alone, so that it decides as on its released samples.
        drawn_level: If given, the fields are drawn for it, so that all levels read noise alike.
    """

    model: Model
    method: Method
    grain: float = 0.0
    group: Group | None = None
    costs_batches: bool = False
    drawn_level: int = 0
    _batch_sizes: dict[int, int] = field(default_factory=dict, compare=False)

    def batch_size(self, level: int) -> int:
        """The most samples worth taking together: a power of 2 that depends on the study alone."""
        if level not in self._batch_sizes:
            self._batch_sizes[level] = self._most_samples(level)
        return self._batch_sizes[level]

    def _most_samples(self, level: int) -> int:
        model, fields = self.model, self.model.fields
        cells = model.domain.cell_count(max(level, 1))
        alone = not model.is_random or self.group or (is_adaptive(self.method) and level > 1)
        if alone or cells > _LARGEST_MESH or not model.equation.can_batch(model.pde, self.method):
            return 1
        if level and is_fitted(self.method):
            mesh, pieces = model.domain.mesh(level), 0
            for index in range(_TRIAL_CUTS):
                with suppress(InputError, SampleError):
                    pieces += len(fitted_to(mesh, model.sample(index)).cells) - cells
            cells += pieces // _TRIAL_CUTS
        drawn = self._h(self.drawn_level or level)
        values = sum(
            fields.samplers[name].coarsened(fields.halvings(name, drawn)).size
            for name in fields.gaussians_of(model.pde.field_names)
        )
        values += sum(fields.sizes[name] for name in fields.own)
        cells *= max(len(fields.numbers) // _NUMBERS, 1)
        most = min(_SAMPLES, _CELLS // cells, _FIELD_VALUES // max(values, 1))
        return 1 << most.bit_length() - 1 if most >= _FEWEST_SAMPLES else 1

    def prepare(self, level: int) -> None:
        """Do what only the first sample of a level would have to."""
        self._overhead(level)
        if not is_adaptive(self.method):
            (self.group or self.model.domain).mesh(max(level, 1))

    def __call__(
        self,
        noise: Noise,
        levels: Sequence[int],
        with_arrays: bool = False,
        with_balances: bool = False,
    ) -> Outputs:
        """The same samples on each of the levels, which descend."""
        equation, count = self.model.equation, len(noise)
        tally, batches = equation.new_tally(), self.batches(noise, levels)
        solutions = self._solutions(batches, levels, count)

        def column(value: Any) -> np.ndarray:
            return np.full(count, value, float)

        def columns(values: dict[str, Any]) -> dict[str, Floats]:
            return {name: column(value) for name, value in values.items()}

        overhead = self._overhead(levels[0])
        planned = overhead if self.costs_batches else equation.overhead
        arrays = equation.fields(solutions[0]) if with_arrays else MeshArrays({}, {})
        return Outputs(
            [columns(equation.measure(each)) for each in solutions],
            dict(batches[0].numbers),
            column(tally["vertices"] + planned * tally["solves"]),
            column(tally["vertices"] + overhead * tally["solves"]),
            column(tally["rescues"] / count),
            _on_uniform_mesh(arrays, solutions[0].mesh, count),
            [columns(equation.balance(each) if with_balances else {}) for each in solutions],
        )

    def batches(self, noise: Noise, levels: Sequence[int]) -> list[Realisation]:
        """The fields as each level sees them."""
        h = self._h(self.drawn_level or levels[0])
        fields = self.model.fields
        finest, halvings = draw(fields, noise, h), fields.halvings
        return [
            finest.coarsened({n: halvings(n, coarse) - halvings(n, h) for n in fields.samplers})
            for coarse in (max(self._h(level), h) for level in levels)
        ]

    def _overhead(self, level: int) -> int:
        return _OVERHEAD_IN_A_BATCH if self.batch_size(level) > 1 else self.model.equation.overhead

    def _h(self, level: int) -> float:
        return self.grain * self.model.domain.mesh_size(max(level, 1))

    def _solutions(
        self, batches: list[Realisation], levels: Sequence[int], count: int
    ) -> list[OnMesh]:
        pde, discretisation, method = self.model.pde, self.model.discretisation, self.method
        samples = [PdeSample(pde, batch if count > 1 else batch[0]) for batch in batches]
        pairs = zip(samples, levels, strict=True)
        if self.group:
            return [self.group.solution(sample, level) for sample, level in pairs]
        if all(batch is batches[0] for batch in batches):
            # One adaptive loop passes all levels.
            return [*discretisation.solutions(samples[0], method, levels[::-1], count)][::-1]
        return [discretisation.solution(sample, method, level, count) for sample, level in pairs]


def _on_uniform_mesh(arrays: MeshArrays, mesh: SimplexMesh, count: int) -> dict[str, np.ndarray]:
    """Values at the vertices of the uncut mesh and means on its cells, sample by sample."""
    uniform, (on_points, on_cells) = mesh.background, arrays

    def means(values: Floats) -> Floats:
        if mesh is uniform:
            return values
        assert mesh.descent is not None
        if values.ndim > 1:
            return np.column_stack([*map(means, values.T)])
        return np.bincount(mesh.descent.parent, values * mesh.volumes) / uniform.volumes

    uncut = {name: values[: len(uniform.points)] for name, values in on_points.items()}
    uncut |= {name: means(values) for name, values in on_cells.items()}
    return {name: values.reshape(count, -1, *values.shape[1:]) for name, values in uncut.items()}
