"""Solving samples again on meshes refined around something small, to see what that changes."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.study.audit.decay import from_here_on
from gslf_uq.study.audit.findings import Details, Doubt
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_TRIALS = 3
_LEVEL_CELLS, _FEWEST_LEVELS = 2500, 3
_MOST_ROUNDS, _MOST_CELLS = 16, 30_000  # that refining may add
MOST_ADVISED_CELLS = 2_500_000
_FASTEST_FALL = 0.5
_MARGIN = 1.3  # for what the refined mesh still misses


@dataclass(frozen=True)
class Comparison:
    """The levels of a method up to `finest`, to be compared with meshes that resolve a detail."""

    model: Model
    probes: Probes
    method: Method
    finest: int

    def solve(self, sample: PdeSample, mesh: SimplexMesh, jumps: Collection[str] = ()) -> Any:
        """Solve on a mesh, cut as the method cuts it, or else along these level sets."""
        cut = fitted_to(mesh, sample if is_fitted(self.method) else replace(sample, followed=jumps))
        return self.model.discretisation.problem.solve(sample, cut)

    def change(self, sample: PdeSample, plain: OnMesh, detailed: OnMesh) -> Floats:
        """How far each quantity differs between two solutions."""
        return abs(self.probes.measure(sample, detailed) - self.probes.measure(sample, plain))

    def changes(self, levels: int, change: Callable[[PdeSample, int, Any], Floats]) -> list[Floats]:
        """For a few samples, `change(sample, level, solution)` as quantities × levels."""

        def trial(sample: PdeSample) -> Floats:
            plain = self.model.discretisation.solutions(sample, self.method, range(1, levels + 1))
            return np.transpose([change(sample, *each) for each in enumerate(plain, start=1)])

        return over_few(self.model, trial)

    def levels(self, depth: int) -> int:
        """How many levels to try, if `depth` is the last that is too coarse."""
        within = max(self.model.trial_level(_LEVEL_CELLS), _FEWEST_LEVELS)
        return min(within, self.model.domain.level_within(8 * _MOST_CELLS), depth)

    def details(
        self, hidden: Floats, depth: int, cause: str, cure: str, better: Method | None = None
    ) -> Details:
        """Build the finding. It advises a level within reach, a `better` method, or `cure`."""
        study, level, settings = self.model.study, depth + 2, dict[str, object]()
        if level <= MAX_LEVEL and self.model.domain.cell_count(level) <= MOST_ADVISED_CELLS:
            settings = {study.level_key: level}
        elif better and better != self.method:
            settings = {f"{study.kind}.method": better}
        bias = dict(zip(self.probes.names, hidden[:, : self.finest].tolist(), strict=True))
        return Details(doubt=Doubt.cured_by(cause, settings, cure), bias=bias)


def over_few[T](model: Model, measure: Callable[[PdeSample], T]) -> list[T]:
    return over_trials(model, _TRIALS if model.pde.is_random else 1, measure)


def with_fitting(method: Method) -> Method:
    return "fitted-adaptive" if is_adaptive(method) else "fitted"


def refined(mesh: SimplexMesh, mark: Callable[[SimplexMesh], Mask]) -> tuple[SimplexMesh, int]:
    """The mesh refined until nothing is marked, and how many halvings that takes at least."""
    most = len(mesh.cells) + _MOST_CELLS
    for rounds in range(_MOST_ROUNDS):
        if not (marked := mark(mesh)).any():
            return mesh, rounds
        if len(mesh.cells) + 2**mesh.dimension * marked.sum() > most:
            return mesh, rounds + 2 * bool(rounds)
        mesh = refine_marked(mesh, marked)
    return mesh, _MOST_ROUNDS


def to_all_levels(sizes: Floats, depth: int) -> Floats:
    """The bias of each quantity on each level, from its changes on those that were tried."""
    last, fall, looked = sizes[:, -1:], np.ones(1), sizes.shape[1]
    if looked > 2:
        fall = np.sqrt(last / np.maximum(sizes[:, -3:-2], last + 1e-300)).clip(_FASTEST_FALL)
    further = np.arange(1, MAX_LEVEL + 1)
    sizes = np.hstack([sizes, last * fall**further * (looked + further <= depth)])
    return _MARGIN * from_here_on(sizes)


def place(x: Floats) -> str:
    return f"({', '.join(f'{each:.9g}' for each in x)})"
