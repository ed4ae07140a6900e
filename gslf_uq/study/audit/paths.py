"""What the cells miss along a particle's path.

A lane of sand or a strip of peat may be nothing to the flow as a whole, and all to one particle. So
the cells that it crosses are refined around such features, and cut along the fixed jumps. They are
refined too around a start that is close to a well.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Method, is_fitted
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.wells import distances
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.findings import Details
from gslf_uq.study.audit.probes import Probes, sketch
from gslf_uq.study.audit.refining import Comparison, over_few, with_fitting
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample
from gslf_uq.study.model.piecewise import Piecewise
from gslf_uq.study.model.travel import porosity_label

_PEAK = 1.1  # times beyond the values at a cell's corners
_CELLS_TO_A_WELL = 3
_NOTABLE = 0.01  # of a travel time
_CHEAP_CELLS, _FINE_CELLS = 10_000, 40_000
_SETTLING_TRIALS = 5


def audit_paths(compared: Comparison) -> Details | None:
    """The bias from what particles meet between the vertices. None, if level 1 shows all of it."""
    if not (model := compared.model).equation.ends:
        return None
    paths = _Paths(compared)
    if not (depth := max(over_few(model, paths.depth), default=0)):
        return None
    if not (changes := compared.changes(compared.levels(depth), paths.change)):
        return None
    # One particle that happens to end elsewhere says little of a probability.
    hidden = refining.to_all_levels(np.median(changes, axis=0), depth)
    names = {name for end in model.equation.ends for name in (end.travel_time, end.quantity)}
    hidden[[name not in names for name in compared.probes.names]] = 0
    met = "a well near its start" if paths.by_wells else "features of the coefficient or porosity"
    cause = f"The cells are too large to show what a particle meets, such as {met}."
    cure = "Make level 1 finer along its path, as gmsh can."
    better = with_fitting(compared.method) if paths.jumps else None
    return compared.details(hidden, depth, cause, cure, better)


def misplaces_paths(model: Model, finest: int) -> bool:
    """Whether uniform meshes leave a notable error in a travel time that fitted ones remove."""
    probes, level = Probes(model), min(model.domain.level_within(_CHEAP_CELLS), finest)
    compared = Comparison(model, probes, "uniform", finest)
    if not (model.equation.ends and _Paths(compared).jumps and (found := audit_paths(compared))):
        return False
    sizes = dict(zip(probes.names, np.median(probes.values, axis=0), strict=True))
    times = {end.travel_time for end in model.equation.ends}
    return any(found.at(level)[name] > _NOTABLE * sizes[name] for name in times)


def settling_level(model: Model, method: Method, finest: int) -> int:
    """The level after the last on which most particles end elsewhere than on a fine one.

    A path may miss a narrow capture zone on all coarse levels, and in all samples alike.
    """
    equation, last = model.equation, min(model.domain.level_within(_FINE_CELLS), finest)

    def is_astray(sample: PdeSample) -> Mask:
        solutions = model.discretisation.solutions(sketch(sample), method, range(1, last + 1))
        found = map(equation.measure, solutions)
        ends = np.array([[values[end.quantity] for end in equation.ends] for values in found])
        return ends != ends[-1]

    if not (equation.ends and (found := over_trials(model, _SETTLING_TRIALS, is_astray))):
        return 1
    is_unsettled = (np.mean(found, axis=0) > 0.5).any(axis=1)
    return 2 + int(np.flatnonzero(is_unsettled).max(initial=-1))


class _Paths:
    """The features that a study's particles may meet.

    Attributes:
        jumps: The level sets of the coefficients and the porosities that no field moves.
        by_wells: The starts within a cell's width of a well, each with that distance.
    """

    def __init__(self, compared: Comparison) -> None:
        model = compared.model
        self._compared, self._travel = compared, model.equation.travel
        porosities = (model.pde.parts[porosity_label(name)].part for name in self._travel.starts)
        self._parts = [*model.pde.coefficients.values(), *porosities]
        interfaces, cells = model.pde.interfaces, model.domain.mesh(1).simplices
        names = {name for part in self._parts for name in part.level_sets}
        self.jumps = {*filter(interfaces.is_unmoved, names)}
        if not any(interfaces.may_cut(name, cells) for name in self.jumps):
            self.jumps = set()
        self._is_unfitted = self.jumps and not is_fitted(compared.method)
        self._solve = partial(compared.solve, jumps=self.jumps)
        mesh, wells = model.domain.mesh(1), model.equation.wells
        self.by_wells = [
            (start, gap)
            for start in self._travel.starts.values()
            for gap in (float(distances(start, ends)) for ends in wells.values())
            if 0 < gap < _sizes(mesh)[locate(mesh, start)[0]]
        ]

    def depth(self, sample: PdeSample) -> int:
        """The finest level that may leave a feature of the path unresolved, once it is fitted."""
        if self._is_unfitted:
            return MAX_LEVEL
        return self._refined(sample, self._solve(sample, self._compared.model.domain.mesh(1)))[1]

    def change(self, sample: PdeSample, level: int, plain: Solution) -> Floats:
        """The size of what resolving the paths does to each quantity."""
        cut = self._solve(sample, plain.mesh) if self._is_unfitted else plain
        mesh, rounds = self._refined(sample, cut)
        return self._compared.change(sample, plain, self._solve(sample, mesh) if rounds else cut)

    def _refined(self, sample: PdeSample, solution: Solution) -> tuple[SimplexMesh, int]:
        paths = [track.points for track in self._travel.tracks(solution)]
        parts = [_without_fields(part, sample, solution.mesh) for part in self._parts]

        def mark(mesh: SimplexMesh) -> Mask:
            marked = np.any([_has_peak(Datum(sample, p), mesh.simplices) for p in parts], axis=0)
            marked[marked] = _near(paths, mesh.simplices.x[:, marked])
            for start, gap in self.by_wells:
                sizes = _sizes(mesh)
                away = np.linalg.norm(mesh.simplices.midpoints.x.T - start, axis=1)
                marked |= (_CELLS_TO_A_WELL * sizes > gap) & (away < gap + 2 * sizes)
            return marked

        return refining.refined(solution.mesh.background, mark)


def _without_fields(part: Piecewise, sample: PdeSample, mesh: SimplexMesh) -> Piecewise:
    """A datum with its random fields held at a usual value, as their peaks show in the levels."""
    names = {name for formula in part.wired.values() for name in formula.names}
    sites, is_rough = mesh.background.cell_sites("DG0"), sample.pde.interfaces.rests_on_a_field
    values = {name: sample.variable(name, sites) for name in filter(is_rough, names)}
    held = part.holding({n: float(np.quantile(v, 0.5, method="lower")) for n, v in values.items()})
    return replace(held, written=held.wired)


def _sizes(mesh: SimplexMesh) -> Floats:
    return np.ptp(mesh.simplices.x, axis=2).max(axis=0)


def _has_peak(datum: Datum, cells: Simplices) -> Mask:
    low, high = datum.bounds(cells)
    sites = Sites(cells.x.reshape(len(cells.x), -1), cells.roots.repeat(cells.corners.shape[1]))
    corners = np.broadcast_to(datum(sites), len(sites)).reshape(cells.corners.shape)
    return (high > _PEAK * corners.max(axis=1)) | (_PEAK * low < corners.min(axis=1))


def _near(paths: list[Floats], corners: Floats) -> Mask:
    """The cells whose box meets that of a step of a path."""
    low, high = corners.min(axis=2).T, corners.max(axis=2).T
    is_near = np.zeros(len(low), bool)
    for path in paths:
        for step in pairwise(path):
            is_near |= np.all((low <= np.max(step, 0)) & (high >= np.min(step, 0)), axis=1)
    return is_near
