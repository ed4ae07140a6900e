"""How often the 95% intervals of MLMC cover a known answer, and the RMSE that they really have.

mpirun -n 2 python benchmarks/error_bars.py [SEEDS]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI
from scipy import integrate, stats

import gslf_uq

INTERFACE = Path(__file__).parents[1] / "studies/interface.toml"
THROUGHFLOW = INTERFACE.with_name("throughflow.toml")
PLACE = stats.norm(0.5, 0.08)
# A unit flow through a column needs the head ∫ 1/a, whose mean is that of 1/a at one point.
COLUMN = {
    "kind": "estimate",
    "domain": {"box": [[0], [1]], "cells": [8]},
    "fields": {
        "W": {"covariance": "squared_exponential", "sigma": 0.5, "correlation_length": 0.3},
        "L": {
            "levy": {"process": "poisson", "intensity": 4},
            "gaussian": "W",
            "transform": "abs(w)",
        },
    },
    "pde": {"coefficient": "0.1 + L"},
    "boundary": {"left": {"neumann": 1}, "right": {"dirichlet": 0}},
    "quantities": {"head": {"point": [0]}},
}


def mean_resistance(time: float) -> float:
    counts = np.arange(80)
    return stats.poisson.pmf(counts, 4 * time) @ (1 / (0.1 + counts))


EXACT = {
    "flow": integrate.quad(lambda s: PLACE.pdf(s) / (0.1 + 0.9 * s), 0, 1)[0],
    "fast": PLACE.cdf(4 / 9),
    "head": integrate.quad(lambda t: stats.halfnorm.pdf(t, scale=0.5) * mean_resistance(t), 0, 5)[
        0
    ],
}
CASES = [
    ("Poisson column", COLUMN, "fitted", "head", 0.15),
    ("Poisson column", COLUMN, "uniform", "head", 0.15),
    ("One interface", INTERFACE, "uniform", "flow", 0.03),
    ("One interface", INTERFACE, "uniform", "fast", 0.06),
    ("Throughflow", THROUGHFLOW, "fitted", "outflow", 1.2),
]


def estimate(seed: int, study: Any, method: str, target: str, tolerance: float) -> list[float]:
    """The mean, the ends of its interval, and whether the run reached its tolerance."""
    table = {"method": method, "target": target, "tolerance": tolerance, "field_samples": 0}
    overrides = {"seed": seed, "estimate": {"estimator": "mlmc", **table}}
    # Drawing the report would take longer than the run.
    with tempfile.TemporaryDirectory() as folder, mock.patch("gslf_uq.study.results.write_results"):
        results = gslf_uq.run(
            study, folder, overrides=overrides, comm=MPI.COMM_SELF, pictures=False, quiet=True
        )
    found = results["quantities"][target]
    return [found["mean"], *found["ci"], results["converged"]]


def answer(study: Any, method: str, target: str, tolerance: float) -> float:
    """Without a closed form, a run of another seed that is eight times as accurate."""
    return EXACT.get(target) or estimate(1000, study, method, target, tolerance / 8)[0]


if __name__ == "__main__":
    comm, seeds = MPI.COMM_WORLD, int(sys.argv[1]) if sys.argv[1:] else 100
    if comm.rank == 0:
        print("| Problem | Method | Target | Answer | Tolerance | Converged | Covered | RMSE |")
        print("|---|---|---|--:|--:|--:|--:|--:|")
    for name, study, method, target, tolerance in CASES:
        mine = range(comm.rank, seeds, comm.size)
        rows = [estimate(seed, study, method, target, tolerance) for seed in mine]
        means, lows, highs, converged = np.concatenate(comm.allgather(rows)).T
        if comm.rank == 0:
            exact = answer(study, method, target, tolerance)
            errors, covered = means - exact, (lows <= exact) & (exact <= highs)
            print(
                f"| {name} | {method} | {target} | {exact:.4f} | {tolerance} "
                f"| {converged.sum():.0f} of {seeds} | {covered.sum():.0f} of {seeds} "
                f"| {np.sqrt(np.mean(errors**2)):.3f} |",
                flush=True,
            )
