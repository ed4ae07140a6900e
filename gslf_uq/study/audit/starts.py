"""Travel times that are ill-posed: from an injecting well, or with a stagnation point on the path.

A time is well-posed if it is continuous in the start. So particles are released in a cloud around
it, which shrinks as the mesh is refined along the path. The spread of their times then halves with
each step. On a divide it stays, since the time grows with the logarithm of the distance.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Mask
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.wells import distances
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.meshes.sample import Sites
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.audit.probes import sketch
from gslf_uq.study.model.ends import NEVER
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_FIRST_CELLS = 5000
# Further halvings would resolve the error with which the first mesh places a divide.
_HALVINGS = 6
_DEPTH = 3  # the outer radius of the cloud over its inner one, which is half a cell
_FALLEN = 0.35  # of the largest spread: a little more than two halvings leave
_SLIGHT = 0.005  # of the time
_FEWEST = 4  # particles that tell a spread


def audit_starts(model: Model) -> Iterator[Doubt]:
    """Yield a doubt for each start whose travel time is ill-posed.

    A divide that moves from sample to sample leaves the mean finite, and raises none.
    """
    if not (equation := model.equation).ends:
        return
    mesh = model.domain.mesh(model.domain.level_within(_FIRST_CELLS))
    trials = refining.over_few(model, lambda sample: (sample, _solved(model, sample, mesh)))
    for name, start in equation.travel.starts.items() if trials else ():
        names = [name, *(end.quantity for end in equation.travel.ends_by_time[name])]
        if well := next(filter(None, (_injector(model, start, each) for _, each in trials)), None):
            yield Doubt(
                cause=f"The particle of {name} starts at the injecting well '{well}', where its "
                "direction, and so its time, is undefined.",
                cure="Start it beside the well, on the side of interest.",
                quantities=names,
                topic="injector",
            )
            continue
        try:
            is_undefined = all(_is_discontinuous(model, name, *trial) for trial in trials)
        except (InputError, SampleError):
            continue  # the run will meet it, and name the sample
        if is_undefined:
            yield Doubt(
                cause=f"The time {name} is infinite or undefined: particles that start ever closer "
                f"to {refining.place(start)} do not arrive closer together. It lies on a water "
                "divide, a path into a stagnation point or the edge of a layer, or nearer to one "
                "than the mesh can tell.",
                cure="Move the start to the side of interest.",
                quantities=names,
                topic="divide",
            )


def _solved(model: Model, sample: PdeSample, mesh: SimplexMesh) -> Solution:
    return model.discretisation.problem.solve(sample, fitted_to(mesh, _fixed_jumps(sample)))


def _fixed_jumps(sample: PdeSample) -> PdeSample:
    """The sample, with only the jumps that no field moves, as only those can hold a divide."""
    fixed = filter(sample.pde.interfaces.is_unmoved, sketch(sample).level_sets())
    return replace(sample, followed={*fixed})


def _injector(model: Model, start: Floats, solution: Solution) -> str | None:
    """The injecting well at a start, if any. In 1D none counts, as its water may flow one way."""
    for name, well in solution.data.wells.items() if len(start) > 1 else ():
        gap = distances(start - solution.mesh.origin, well.ends)
        if gap <= 1e-9 * model.domain.extent and well.rates.sum() < 0:
            return name
    return None


def _is_discontinuous(model: Model, name: str, sample: PdeSample, solution: Solution) -> bool:
    travel, largest = model.equation.travel, 0.0
    start, mesh = travel.starts[name], solution.mesh.background
    size = np.ptp(mesh.points[mesh.cells[locate(mesh, start)[0]]], axis=0)
    for halvings in range(_HALVINGS + 1):
        cloud = start + size * _cloud(len(start)) / 2**halvings
        cloud = cloud[[locate(mesh, place)[1].min() >= 0 for place in cloud]]
        if halvings == _HALVINGS:
            cloud = cloud[_on_the_same_side(sample, mesh, start, cloud)]
        centre, *others = travel.tracks_from(solution, name, [start, *cloud])
        times = [track.times[-1] for track in others if track.end.kind != NEVER]
        if len(times) < _FEWEST:
            return False
        low, high = np.quantile(times, [0.2, 0.8])
        if high - low <= max(_FALLEN * largest, _SLIGHT * high):
            return False
        largest = max(largest, high - low)
        if halvings < _HALVINGS:
            mesh = refine_marked(mesh, _along(centre.points, mesh))
            solution = _solved(model, sample, mesh)
    return True


def _on_the_same_side(sample: PdeSample, mesh: SimplexMesh, start: Floats, cloud: Floats) -> Mask:
    """Which points of a cloud lie on the start's side of all fixed jumps, to within rounding."""
    places = np.concatenate([cloud, start + 1e-5 * (cloud - start)])
    sites = Sites(places.T, mesh.cell_roots[[locate(mesh, place)[0] for place in places]])
    is_same = np.ones(len(cloud), bool)
    for jump in _fixed_jumps(sample).level_sets().values():
        values = np.broadcast_to(jump.function(sites), len(sites))
        far, near = np.searchsorted(jump.levels(values.min(), values.max()), values).reshape(2, -1)
        is_same &= far == near
    return is_same


@cache
def _cloud(dimension: int) -> Floats:
    """Offsets in cells, on a spiral that favours no direction of a mesh."""
    steps = np.arange(32) + 0.5
    angles, heights = np.pi * (3 - np.sqrt(5)) * steps, 2 * (np.sqrt(2) * steps % 1) - 1
    directions = np.column_stack([np.cos(angles), np.sin(angles), heights])[:, :dimension]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions * _DEPTH ** (steps / len(steps))[:, None] / 2


def _along(path: Floats, mesh: SimplexMesh) -> Mask:
    cells = mesh.simplices
    return KDTree(path).query(cells.midpoints.x.T)[0] < 1.5 * np.ptp(cells.x, axis=2).max(axis=0)
