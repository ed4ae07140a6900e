"""Where the time of a convergence sample goes, on one core.

python benchmarks/stages.py [STUDY [SAMPLES]]
"""

import sys
from pathlib import Path

from rivals.shared import seconds_by_stage, stage

from gslf_uq.adaptivity import methods, on_arrays
from gslf_uq.flow import problem
from gslf_uq.flow.solvers import ksp, solver
from gslf_uq.meshes.norms import linear as norms
from gslf_uq.montecarlo.running.process import keep_freed_memory, limit_threads
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import compile_for, make_plan

STAGES = [
    ("Fields and coefficient", problem, "evaluate"),
    ("Cutting", methods, "fitted_to"),
    ("Cutting", on_arrays, "fitted_to"),
    ("Assembly, and multigrid's levels", problem, "assemble"),
    ("Assembly, and multigrid's levels", solver.Solver, "solve"),
    ("PETSc's solves", ksp, "succeeds"),
    ("Indicators", problem, "indicators"),
    ("Refinement", on_arrays, "refine_marked"),
    ("Error integrals", norms.Reference, "__init__"),
    ("Error integrals", norms.Reference, "squared_error"),
]


def main(
    study: str = str(Path(__file__).parents[1] / "studies/mixed.toml"), count: str = "20"
) -> None:
    keep_freed_memory()
    limit_threads()
    plan = make_plan(read_study(study))
    compile_for(plan)
    plan.record(0)
    for name, owner, function in STAGES:
        setattr(owner, function, stage(name)(getattr(owner, function)))
    for index in range(int(count)):
        with stage("The rest"):
            plan.record(index)
    total = seconds_by_stage.total()
    print("| Stage | ms a sample | Share |\n|---|--:|--:|")
    for name, spent in [*seconds_by_stage.most_common(), ("Total", total)]:
        print(f"| {name} | {1000 * spent / int(count):.0f} | {spent / total:.0%} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
