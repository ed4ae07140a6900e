"""The response of the built-in flow equation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gslf_uq.choices import SCRAMBLED, Method, is_adaptive, is_fitted
from gslf_uq.errors import InputError, SampleError
from gslf_uq.fem.flow.distributed import Group
from gslf_uq.fem.flow.problem import Solution
from gslf_uq.fem.meshes.fitting import fit
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.study.model.batch import Batch, draw
from gslf_uq.study.model.measures import Measures
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeData
from gslf_uq.study.model.response import Outputs

# Setting up a solve takes as long as this many unknowns do.
_OVERHEAD_ALONE, _OVERHEAD_IN_A_BATCH = 500, 20
# The most that a batch holds.
_SAMPLES, _CELLS, _FIELD_VALUES = 512, 2**16, 2**20
_FEWEST_SAMPLES = 4
_LARGEST_MESH = 2500  # cells; beyond it, the overhead of a solve no longer matters
_TRIAL_CUTS = 8


@dataclass(frozen=True)
class FlowResponse:
    """A level draws costly grids no finer than cells of `grain` times its size can see."""

    model: Model
    method: Method
    measures: Measures
    grain: float = 0.0
    group: Group | None = None
    _batch_sizes: dict[int, int] = field(default_factory=dict, compare=False)

    def batch_size(self, level: int) -> int:
        if level not in self._batch_sizes:
            self._batch_sizes[level] = self._most_samples(level)
        return self._batch_sizes[level]

    def _most_samples(self, level: int) -> int:
        model, fields = self.model, self.model.fields
        cells = model.domain.cell_count(max(level, 1))
        if cells > _LARGEST_MESH or not self._can_batch(level):
            return 1
        if level and is_fitted(self.method):
            mesh, pieces = model.domain.mesh(level), 0
            for index in range(_TRIAL_CUTS):
                with suppress(InputError, SampleError):
                    pieces += len(fit(mesh, model.sample(index)).cells) - cells
            cells += pieces // _TRIAL_CUTS
        values = sum(
            fields.samplers[name].coarsened(fields.halvings(name, self._h(level))).size
            for name in fields.gaussians_of(model.pde.field_names)
        )
        most = min(_SAMPLES, _CELLS // cells, _FIELD_VALUES // max(values, 1))
        return 1 << most.bit_length() - 1 if most >= _FEWEST_SAMPLES else 1

    def prepare(self, level: int) -> None:
        self._overhead(level)
        if not is_adaptive(self.method):
            (self.group or self.model.domain).mesh(max(level, 1))

    def __call__(self, noise: Noise, levels: Sequence[int], with_arrays: bool = False) -> Outputs:
        tally, count = self.model.solver.tally, len(noise)
        tally.clear()
        batches = self.batches(noise, levels)
        solutions = self._solutions(batches, levels, count)

        def column(value: Any) -> np.ndarray:
            return np.full(count, value, float)

        return Outputs(
            [{name: column(q) for name, q in self.measures(s).items()} for s in solutions],
            dict(batches[0].numbers),
            column(tally["vertices"] + self._overhead(levels[0]) * tally["solves"]),
            column(tally["rescues"] / count),
            _on_uniform_mesh(solutions[0], count) if with_arrays else {},
        )

    def batches(self, noise: Noise, levels: Sequence[int]) -> list[Batch]:
        """The fields as each level sees them."""
        finest = draw(self.model.fields, noise, self._h(levels[0]))
        return [finest.coarsened(self._h(levels[0]), self._h(level)) for level in levels]

    def _overhead(self, level: int) -> int:
        """`mlmc` counts every solve as alone, so that it decides as on its released samples."""
        table = self.model.study.estimate
        is_scrambled = table is not None and table.estimator in SCRAMBLED
        return (
            _OVERHEAD_IN_A_BATCH if is_scrambled and self.batch_size(level) > 1 else _OVERHEAD_ALONE
        )

    def _h(self, level: int) -> float:
        return self.grain * self.model.domain.mesh_size(max(level, 1))

    def _solutions(self, batches: list[Batch], levels: Sequence[int], count: int) -> list[Solution]:
        pde, discretisation, method = self.model.pde, self.model.discretisation, self.method
        samples: list[PdeData[Any]] = [
            PdeData(pde, b) if count > 1 else PdeData(pde, b[0]) for b in batches
        ]
        pairs = zip(samples, levels, strict=True)
        if self.group:
            return [self.group.solution(sample, level) for sample, level in pairs]
        if all(batch is batches[0] for batch in batches):
            # One adaptive loop passes all levels.
            return [*discretisation.solutions(samples[0], method, levels[::-1], count)][::-1]
        return [discretisation.solution(sample, method, level, count) for sample, level in pairs]

    def _can_batch(self, level: int) -> bool:
        model, pde = self.model, self.model.pde
        if (
            not model.is_random
            or self.group
            or (is_adaptive(self.method) and level > 1)
            or model.discretisation.problem.use_forms
            or model.solver.options
            or any(table.function for table in model.study.quantities.values())
        ):
            return False
        parts = pde.coefficient, pde.source
        cuts = {name for part in parts for name in part.level_sets if is_fitted(self.method)}
        # The adaptive rule for a narrow load works on one sample's cells.
        if any(cuts or getattr(pde, load).names & pde.field_names for load in pde.sharp):
            return False
        # A function that jumps where a field does is cut apart in each sample's own bands.
        return not any(pde.interfaces.needs(name) & model.fields.jumps.keys() for name in cuts)


def _on_uniform_mesh(solution: Solution, count: int) -> dict[str, np.ndarray]:
    """The solution at the vertices of the uniform mesh, and the coefficient's mean on its cells."""
    mesh, values, means = solution.mesh, solution.values, solution.data.cell_means
    if mesh.descent is not None and mesh.descent.how == "cut":
        uniform = mesh.descent.coarser
        values = values[: len(uniform.points)]
        means = np.bincount(mesh.descent.parent, means * mesh.volumes) / uniform.volumes
    return {"solution": values.reshape(count, -1), "coefficient": means.reshape(count, -1)}
