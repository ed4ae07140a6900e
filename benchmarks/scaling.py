"""Time and memory of a solve against the unknowns, on one core. Takes 10 GB and some minutes.

python benchmarks/scaling.py
"""

import multiprocessing
import resource
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

STUDY = Path(__file__).parents[1] / "studies/mixed.toml"
LEVELS = {2: (8, 9, 10), 3: (4, 5, 6)}
SAMPLES = 3


def measure(dimension: int, level: int) -> list[str]:
    """A sample is the solve, and the H¹ error of the level three beneath it."""
    import gslf_uq
    from gslf_uq.flow.warmup import warm_up
    from gslf_uq.meshes.norms.linear import Reference
    from gslf_uq.montecarlo.running.process import keep_freed_memory, limit_threads

    keep_freed_memory()
    limit_threads()
    study = tomllib.loads(STUDY.read_text())
    study["domain"] = {"box": [[0] * dimension, [1] * dimension], "cells": [4] * dimension}
    study["convergence"] = {"levels": 1, "reference_level": level}
    model = gslf_uq.load(study)
    warm_up(dimension, ["uniform", "fitted"], with_norms=True)
    start = time.process_time()
    unknowns = len(model.solve(0, level).mesh.points)
    setup = time.process_time() - start
    rows = []
    for method in ("uniform", "fitted"):
        start, iterations = time.process_time(), 0
        for index in range(SAMPLES):
            before = model.equation.solver.tally["iterations"]
            fine = model.solve(index, level, method)
            iterations += model.equation.solver.tally["iterations"] - before
            coarse = model.solve(index, level - 3, method)
            Reference(fine.mesh, fine.values).squared_error(coarse.mesh, coarse.values)
            del fine
        seconds = (time.process_time() - start) / SAMPLES
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        rows.append(
            f"| {dimension}D {method} | {unknowns:,} | {seconds:.2f} "
            f"| {1e6 * seconds / unknowns:.2f} | {iterations / SAMPLES:.0f} | {peak / 1e9:.2f} "
            f"| {peak / unknowns:,.0f} | {setup:.0f} |"
        )
    return rows


if __name__ == "__main__":
    print(
        "| Mesh | Unknowns | s a sample | µs an unknown | Iterations | Peak GB | Bytes an unknown "
        "| Set-up s |\n|---|" + "--:|" * 7
    )
    # A process for each size, since peak memory never falls.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for dimension, levels in LEVELS.items():
            for level in levels:
                print("\n".join(pool.submit(measure, dimension, level).result()), flush=True)
