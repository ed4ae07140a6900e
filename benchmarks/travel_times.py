"""How often the 95% intervals of multilevel travel times hold the exact answer.

Each problem has its start and its well at random places, so that they lie in the cells in all ways.
In `number`, one uncertain factor scales all flow: the mesh then errs alike in every sample.

    python benchmarks/travel_times.py --problems 40 --methods uniform adaptive
"""

import argparse
import math
import tempfile
from collections import defaultdict
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
from scipy import integrate, special

import gslf_uq

type Table = dict[str, Any]

POROSITY, SIGMA = 0.2, 0.3


def to_a_well(rng: np.random.Generator) -> tuple[Table, list[float], float]:
    """Uniform flow past a well that pumps `k`. The time comes from integrating its velocity."""
    (a, b), drift = rng.uniform(0.4, 0.6, 2).tolist(), rng.choice([0.0, 1.0])
    head = f"k*(log((x - {a})^2 + (y - {b})^2)/(4*pi) - {drift}*x)"
    start = [rng.uniform(0.05, 0.25), b + rng.uniform(-0.25, 0.25)]

    def velocity(_: float, x: np.ndarray) -> np.ndarray:
        return ([drift, 0] - x / (2 * np.pi * x @ x)) / POROSITY

    def arrives(_: float, x: np.ndarray) -> float:
        return x @ x - 1e-8

    arrives.terminal = True  # type: ignore[attr-defined]
    away = np.subtract(start, [a, b])
    time = integrate.solve_ivp(velocity, (0, 9), away, events=arrives, rtol=1e-10, atol=1e-12).t[-1]
    tables = {"wells": {"w": {"at": [a, b], "rate": "k"}}, "boundary": {"all": {"dirichlet": head}}}
    return tables | {"pde": {"coefficient": 1}}, start, time


def under_recharge(rng: np.random.Generator) -> tuple[Table, list[float], float]:
    start = rng.uniform(0.1, 0.9, 2).tolist()
    tables = {"pde": {"coefficient": 1, "source": "k"}, "boundary": {"right": {"dirichlet": 0}}}
    return tables, start, -POROSITY * math.log(start[0])


def round_a_corner(rng: np.random.Generator) -> tuple[Table, list[float], float]:
    """With the head k (y² − x²)/2, x grows exponentially."""
    start, head = rng.uniform(0.1, 0.9, 2).tolist(), {"dirichlet": "k*(y^2 - x^2)/2"}
    tables = {"pde": {"coefficient": 1}, "boundary": {"right": head, "top": head}}
    return tables, start, -POROSITY * math.log(start[0])


def trial(index: int, kind: str, method: str, tolerance: float) -> dict[str, tuple[float, Any]]:
    """For each estimate, the exact value and the interval."""
    rng = np.random.default_rng(index)
    tables, start, time = (to_a_well, under_recharge, round_a_corner)[index % 3](rng)
    quantities: Table = {"time": {"travel_time": start, "porosity": POROSITY}}
    study = {
        "kind": "estimate",
        "seed": index,
        "domain": {"box": [[0, 0], [1, 1]], "cells": rng.integers(3, 7, 2).tolist()},
        "quantities": quantities,
        "estimate": {"estimator": "mlqmc", "method": method, "target": "time", "field_samples": 0},
    }
    study["estimate"] |= {"relative_tolerance": tolerance, "field_level": 1}  # type: ignore[operator]
    exact = {"time": time}
    if kind == "number":
        study["fields"] = {"k": {"distribution": "lognormal", "median": 1, "sigma": SIGMA}}
        quantities["early"] = {"formula": f"time < {0.8 * time}"}
        exact = {
            "time": time * math.exp(SIGMA**2 / 2),
            "early": special.ndtr(math.log(0.8) / SIGMA),
        }
    else:
        tables = _without_k(tables)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("gslf_uq.study.results.write_results"),
        mock.patch("gslf_uq.study.runner.write_sample"),
        mock.patch("gslf_uq.study.runner.write_statistics"),
    ):
        found = gslf_uq.run(study | tables, folder, pictures=False, quiet=True)["quantities"]
    pairs = {f"mean of {name}": (value, found[name]["ci"]) for name, value in exact.items()}
    if kind == "number":
        pairs["median of time"] = time, (found["time"]["quantiles_ci"] or {}).get("0.5")
    return pairs


def _without_k(table: Any) -> Any:
    if isinstance(table, dict):
        return {key: _without_k(value) for key, value in table.items()}
    return table.replace("k", "1") if isinstance(table, str) else table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=30)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--kinds", nargs="+", default=["fixed", "number"])
    parser.add_argument("--methods", nargs="+", default=["uniform"])
    given = parser.parse_args()
    for kind, method in product(given.kinds, given.methods):
        misses: dict[str, list[float]] = defaultdict(list)
        for index in range(given.first, given.first + given.problems):
            for name, (exact, ci) in trial(index, kind, method, given.tolerance).items():
                misses[name].append(abs(2 * exact - sum(ci)) / (ci[1] - ci[0]) if ci else math.nan)
        for name, found in misses.items():
            sizes = np.array(found)
            print(
                f"{kind}, {method}, {name}: {np.sum(sizes <= 1)} hold, {np.sum(sizes > 1)} miss, "
                f"{np.isnan(sizes).sum()} withheld; the worst is {np.nanmax(sizes):.2g} "
                "half-widths from the centre",
                flush=True,
            )


if __name__ == "__main__":
    main()
