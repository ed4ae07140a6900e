"""How long a study will take, predicted from trial solves on small meshes."""

import time

from gslf_uq.choices import Method, is_adaptive
from gslf_uq.study.convergence import ConvergencePlan
from gslf_uq.study.estimate import EstimatePlan
from gslf_uq.study.plan import Plan

_TRIAL_CELLS = 150_000
_TRIAL_ADAPTIVE_CELLS = 10_000


def describe_time(plan: Plan) -> str:
    if isinstance(plan, ConvergencePlan):
        table = plan.table
        # The levels beneath each add a third in 2D, and the errors about as much again.
        seconds = 1.8 * _seconds(plan, table.reference, table.reference_level)
        seconds += 1.3 * sum(_seconds(plan, method, table.levels) for method in table.methods)
        count = plan.samples
    else:
        assert isinstance(plan, EstimatePlan)
        method = plan.table.method
        if plan.multilevel:
            first, last = (_duration(_seconds(plan, method, k)) for k in (1, plan.finest_level))
            return (
                f"Time: about {first} a solve on level 1 and {last} on level {plan.finest_level}. "
                "The total depends on variances that the run measures."
            )
        seconds, count = _seconds(plan, method, plan.finest_level), plan.samples
    return (
        f"Time: about {_duration(seconds)} a sample, so {_duration(seconds * count)} on one core."
    )


def _seconds(plan: Plan, method: Method, level: int) -> float:
    """The time of a solve, scaled up by the cell count from a level that is quick to try."""
    model, cells = plan.model, plan.model.domain.cell_count
    most = _TRIAL_ADAPTIVE_CELLS if is_adaptive(method) else _TRIAL_CELLS
    trial = max((k for k in range(1, level + 1) if cells(k) <= most), default=1)
    # The first solve builds the meshes, which a run does only once.
    model.solve(0, trial, method)
    start = time.perf_counter()
    model.solve(0, trial, method)
    return (time.perf_counter() - start) * cells(level) / cells(trial)


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60), ("s", 0.1)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / max(size, 1):.2g}'):g} {unit}"
    return f"{float(f'{seconds * 1000:.2g}'):g} ms"
