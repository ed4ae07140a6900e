"""What the audits share that solve samples again, on meshes refined around something small."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.meshes.sample import LevelSet
from gslf_uq.study.audit.decay import from_here_on
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

TRIALS = 3
_LEVEL_CELLS, _FEWEST_LEVELS = 2500, 3
_MOST_ROUNDS, _MOST_CELLS = 16, 30_000  # that refining may add
_MOST_ADVISED_CELLS = 2_500_000
_FASTEST_FALL = 0.5
_MARGIN = 1.3  # for what the refined mesh still misses


@dataclass(frozen=True)
class SomeJumps:
    """A sample, to a mesh that is to follow only these of its level sets."""

    sample: PdeSample
    names: Collection[str]

    def level_sets(self) -> Mapping[str, LevelSet]:
        return {name: item for name, item in self.sample.level_sets().items() if name in self.names}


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


def levels_to_try(model: Model, depth: int) -> range:
    """`depth` is the last level that is too coarse."""
    within = max(model.trial_level(_LEVEL_CELLS), _FEWEST_LEVELS)
    return range(1, min(within, model.domain.level_within(8 * _MOST_CELLS), depth) + 1)


def to_all_levels(sizes: Floats, depth: int) -> Floats:
    """The bias of each quantity on each level, from its changes on those that were tried."""
    last, fall, looked = sizes[:, -1:], np.ones(1), sizes.shape[1]
    if looked > 2:
        fall = np.sqrt(last / np.maximum(sizes[:, -3:-2], last + 1e-300)).clip(_FASTEST_FALL)
    further = np.arange(1, MAX_LEVEL + 1)
    sizes = np.hstack([sizes, last * fall**further * (looked + further <= depth)])
    return _MARGIN * from_here_on(sizes)


def doubt_below(model: Model, level: int, cause: str, cure: str, method: str | None) -> Doubt:
    """The cure is this level if it is in reach, or else the `method`, or else the given one."""
    study, settings = model.study, dict[str, object]()
    if level <= MAX_LEVEL and model.domain.cell_count(level) <= _MOST_ADVISED_CELLS:
        settings = {study.level_key: level}
    elif method:
        settings = {f"{study.kind}.method": method}
    return Doubt(cause=cause, cure=advice(settings) if settings else cure, settings=settings)


def place(x: Floats) -> str:
    return f"({', '.join(f'{each:.9g}' for each in x)})"
