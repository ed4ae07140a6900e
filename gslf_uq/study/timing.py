"""How long a study will take, predicted from trial solves on small meshes."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean

from gslf_uq.choices import Method, is_adaptive
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.solvers import smoothers
from gslf_uq.meshes import stretch
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.refinement import refine_uniformly
from gslf_uq.study.kinds.audited import AuditedPlan
from gslf_uq.study.kinds.convergence.plan import ConvergencePlan
from gslf_uq.study.kinds.estimate.plan import EstimatePlan
from gslf_uq.study.kinds.plan import Plan
from gslf_uq.study.kinds.sequential.plan import SequentialPlan
from gslf_uq.study.model.model import Model

# By dimension. A trial must be large enough to use the solver of the finer levels.
_TRIAL_CELLS = {1: 150_000, 2: 150_000, 3: 400_000}
_TRIAL_ADAPTIVE_CELLS = {1: 10_000, 2: 20_000, 3: 40_000}
# Level 1 is factored, which in 3D tells little of multigrid on top of it.
_TRIAL_LEVEL_2_CELLS = 1_500_000
# Samples differ in their interfaces, so several are tried while that is quick.
_TRIAL_SAMPLES, _TRIAL_SECONDS = 5, 1.0
_SLOW_SECONDS = 0.3
# The time grows as this power of the cells.
_DIRECT_POWER = {1: 1.0, 2: 1.15, 3: 1.65}
_ADAPTIVE_POWER = {1: 1.0, 2: 1.05, 3: 1.2}
_STEEPEST = 2.0
# A cell that a cut adds takes as long as this many others.
_PIECE_WEIGHT = 3


def describe_time(plan: Plan) -> str:
    """The line of `gslf-uq check` on how long a study will take."""
    if isinstance(plan, EstimatePlan) and plan.multilevel:
        first, last = (_duration(_level_seconds(plan, level)) for level in (1, plan.finest_level))
        return (
            f"Time: about {first} a solve on level 1 and {last} on level {plan.finest_level}. "
            "The total depends on variances that the run measures."
        )
    if isinstance(plan, SequentialPlan):
        seconds = _level_seconds(plan, plan.finest_level)
        low, high = (_duration(seconds * plan.samples * factor) for factor in plan.usual_work)
        return f"Time: about {_duration(seconds)} a solve, and mostly {low} to {high} on one core."
    assert isinstance(plan, ConvergencePlan | EstimatePlan) and plan.samples
    if isinstance(plan, EstimatePlan):
        seconds, method = _level_seconds(plan, plan.finest_level), plan.table.method
    else:
        model, table, method = plan.model, plan.table, plan.table.reference
        # The levels beneath each add a third in 2D, and the errors about as much again.
        seconds = 1.8 * solve_seconds(model, method, table.reference_level)
        seconds += 1.3 * sum(solve_seconds(model, name, table.levels) for name in table.methods)
    total = seconds * plan.samples + _meshing_seconds(plan.model.domain, method, plan.finest_level)
    return f"Time: about {_duration(seconds)} a sample, so {_duration(total)} on one core."


def _level_seconds(plan: AuditedPlan, level: int) -> float:
    """The time of a solve. A level that is solved in batches is small enough to try as it is."""
    if (size := plan.response.batch_size(level)) > 1:
        with suppress(InputError, SampleError):  # the run will name the sample
            plan.response(plan.model.noise(range(size)), [level])
            start = time.process_time()
            plan.response(plan.model.noise(range(size, 2 * size)), [level])
            return (time.process_time() - start) / size
    return solve_seconds(plan.model, plan.table.method, level)


def solve_seconds(model: Model, method: Method, level: int) -> float:
    """The time of a solve, extrapolated from the two finest levels that are quick to try."""
    domain = model.domain
    trial_level = _trial_level(domain, method, level)
    if is_own := model.equation.is_black_box:
        # Nothing is known of its speed, so the levels are tried from the first on.
        slow = (k for k in range(2, trial_level) if _try(model, method, k).seconds > _SLOW_SECONDS)
        trial_level = next(slow, trial_level)
    fine = _try(model, method, trial_level)
    if trial_level == level:
        return fine.seconds
    # Drawing the fields and factoring level 1 take as long on any level.
    fixed, power = 0.0, _power(domain, method, level)
    if trial_level > 1:
        coarse = _try(model, method, trial_level - 1)
        growing = (fine.seconds - coarse.seconds) / (1 - coarse.work() / fine.work())
        fixed = min(max(fine.seconds - growing, 0), 0.9 * fine.seconds)
        if is_own or is_adaptive(method):  # each level may take more steps than the last
            seen = math.log(fine.seconds / coarse.seconds, fine.work() / coarse.work())
            power = min(max(power, seen), _STEEPEST)
    growth = fine.work(level - trial_level) / fine.work()
    return fixed + (fine.seconds - fixed) * growth**power


@dataclass(frozen=True)
class _Trial:
    """Means over a few samples: the time, the uncut cells, and the cells that cutting added."""

    dimension: int
    seconds: float
    cells: float
    pieces: float

    def work(self, halvings: int = 0) -> float:
        """The weighted cells after some halvings. Pieces lie along interfaces, so grow less."""
        growth = 2 ** (self.dimension * halvings)
        return growth * (self.cells + _PIECE_WEIGHT * self.pieces / 2**halvings)


def _trial_level(domain: Domain, method: Method, level: int) -> int:
    if is_adaptive(method):
        return min(level, domain.level_within(_TRIAL_ADAPTIVE_CELLS[domain.dimension]))
    least = 2 if domain.dimension == 3 and domain.cell_count(2) <= _TRIAL_LEVEL_2_CELLS else 1
    return min(level, max(least, domain.level_within(_TRIAL_CELLS[domain.dimension])))


def _try(model: Model, method: Method, level: int) -> _Trial:
    # The first solve builds the meshes, which a run does only once. Adaptive ones are not kept.
    model.solve(0, 1 if is_adaptive(method) else level, method)
    seconds, pieces = list[float](), list[int]()
    while len(seconds) < _TRIAL_SAMPLES and sum(seconds) < _TRIAL_SECONDS:
        # Unlike the clock, processor time does not count what else runs on a login node.
        start = time.process_time()
        mesh = model.solve(len(seconds), level, method).mesh
        seconds.append(time.process_time() - start)
        pieces.append(len(mesh.cells) - len(mesh.background.cells))
    domain = model.domain
    return _Trial(domain.dimension, fmean(seconds), domain.cell_count(level), fmean(pieces))


def _power(domain: Domain, method: Method, level: int) -> float:
    dimension, root = domain.dimension, domain.mesh(1)
    if is_adaptive(method):
        return _ADAPTIVE_POWER[dimension]
    shape, vertices = stretch.measure(root), len(root.points) * 2 ** (dimension * (level - 1))
    is_slow = smoothers.points_are_too_slow(shape, vertices, dimension)
    return _DIRECT_POWER[dimension] if is_slow and not smoothers.needs_blocks(shape) else 1.0


def _meshing_seconds(domain: Domain, method: Method, level: int) -> float:
    """The time to build the uniform levels, which outweighs the solves where samples are few."""
    if level == 1 or is_adaptive(method):
        return 0.0
    trial_level = max(2, _trial_level(domain, method, level) - 1)
    coarse, start = domain.mesh(trial_level - 1), time.process_time()
    refine_uniformly(coarse)
    growth = domain.cell_count(level) / domain.cell_count(trial_level)
    # The levels beneath, and each level's edges and interpolation, take as long again.
    return 2 * (time.process_time() - start) * growth


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60), ("s", 0.1)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / max(size, 1):.2g}'):g} {unit}"
    return f"{float(f'{seconds * 1000:.2g}'):g} ms"
