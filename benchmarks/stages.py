"""Where the time of a convergence sample goes, on one core.

python benchmarks/stages.py [STUDY [SAMPLES]]
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gslf_uq.fem import adaptivity, ksp, methods, norms, problem, solver
from gslf_uq.montecarlo.threads import limit_threads
from gslf_uq.study.heap import keep_freed_memory
from gslf_uq.study.reading import read_study
from gslf_uq.study.runner import compile_for, make_plan

STAGES = [
    ("Fields and coefficient", problem, "evaluate"),
    ("Cutting", methods, "fit"),
    ("Cutting", adaptivity, "fit"),
    ("Assembly, and multigrid's levels", problem, "assemble"),
    ("Assembly, and multigrid's levels", solver.Solver, "solve"),
    ("PETSc's solves", ksp, "succeeds"),
    ("Indicators", adaptivity, "indicators"),
    ("Refinement by DOLFINx", adaptivity, "refine_marked"),
    ("Error integrals", norms.Reference, "__init__"),
    ("Error integrals", norms.Reference, "squared_error"),
]
seconds: Counter[str] = Counter()


def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Charge a function's time to a stage, less that of the stages that it calls."""

    def wrapper(*arguments: Any) -> Any:
        start, before = time.process_time(), seconds.total()
        result = function(*arguments)
        seconds[stage] += time.process_time() - start - (seconds.total() - before)
        return result

    return wrapper


def main(
    study: str = str(Path(__file__).parents[1] / "studies/mixed.toml"), count: str = "20"
) -> None:
    keep_freed_memory()
    limit_threads()
    plan = make_plan(read_study(study))
    compile_for(plan)
    plan.record(0)
    for stage, owner, name in STAGES:
        setattr(owner, name, timed(stage, getattr(owner, name)))
    for index in range(int(count)):
        timed("The rest", plan.record)(index)
    print("| Stage | ms a sample | Share |\n|---|--:|--:|")
    for stage, spent in [*seconds.most_common(), ("Total", seconds.total())]:
        print(f"| {stage} | {1000 * spent / int(count):.0f} | {spent / seconds.total():.0%} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
