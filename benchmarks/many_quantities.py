"""The CPU time of reporting many quantities, which has to be linear in their number.

python benchmarks/many_quantities.py [FOLDER]

It fails if 2,000 quantities take any estimator over 10 s, or if a time grows faster than their
number.
"""

import io
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

import gslf_uq
from gslf_uq.output.console import print_results

MOST_SECONDS = 10
COUNTS = 500, 2000
MULTILEVEL = {"target": "h0", "tolerance": 0.05, "max_level": 3}
ESTIMATES: dict[str, dict[str, Any]] = {
    "mc": {"samples": 128, "estimate": {"estimator": "mc", "level": 2}},
    "qmc": {"samples": 128, "estimate": {"estimator": "qmc", "level": 2}},
    "mlmc": {"estimate": {"estimator": "mlmc", **MULTILEVEL}},
    "mlqmc": {"estimate": {"estimator": "mlqmc", **MULTILEVEL}},
}


def study(count: int) -> dict[str, Any]:
    """Heads all over an aquifer, many of them too near a well, and a formula for every tenth."""
    places = np.random.default_rng(0).uniform(0.02, 0.98, (count * 9 // 10, 2)).tolist()
    heads = {f"h{k}": {"point": place} for k, place in enumerate([[0.1, 0.5], *places[1:]])}
    wet = {f"wet{k}": {"formula": f"h{k} > 0.4"} for k in range(count - len(heads))}
    return {
        "kind": "estimate",
        "domain": {"box": [[0, 0], [1, 1]], "cells": [4, 4]},
        "fields": {
            "W": {"covariance": "squared_exponential", "sigma": 0.5, "correlation_length": 0.5}
        },
        "pde": {"coefficient": "exp(W)"},
        "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
        "wells": {f"w{k}": {"at": [0.6, 0.2 + 0.3 * k], "rate": 0.02} for k in range(3)},
        "quantities": heads | wet,
    }


def main(root: Path) -> int:
    print("| Estimator | Quantities | CPU seconds | Doubts | Page in kB |\n|---|---|---|---|---|")
    times = {}
    for name, settings in ESTIMATES.items():
        for count in COUNTS:
            folder = root / f"{name}-{count}"
            if not (folder / "report.html").exists():
                gslf_uq.run(study(count) | settings, folder, pictures=False, quiet=True)
            start = time.process_time()
            results = gslf_uq.report(folder)
            print_results(results, Console(file=io.StringIO()))
            seconds, size = time.process_time() - start, (folder / "report.html").stat().st_size
            print(
                f"| {name} | {count} | {seconds:.1f} | {len(results['doubts'])} | {size // 1000} |"
            )
            times[name, count] = seconds
    few, many = COUNTS
    is_linear = all(times[name, many] / many <= times[name, few] / few for name in ESTIMATES)
    return int(max(times.values()) > MOST_SECONDS or not is_linear)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
