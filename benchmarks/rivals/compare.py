"""Time studies/mixed.toml in gslf-uq, in NGSolve and as a plain DOLFINx script.

    python -m venv ngsolve-env && ngsolve-env/bin/pip install ngsolve==6.2.2608 numba scipy
    python benchmarks/rivals/compare.py --ngsolve-python ngsolve-env/bin/python

Each runs in a process of its own, one after another, on one core with one thread. All see the same
samples, 1 to n, after sample 0 as a warm-up. The ratio and the RMSEs in brackets are against
gslf-uq on just the samples of that row. gslf-uq alone also solves the two levels beneath the
reference, to estimate the reference's own error.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import shared

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NGS_NUM_THREADS"), "1")


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--ngsolve-python", default=sys.executable, help="an interpreter that has NGSolve")
    add("--samples", type=int, default=20, help="for gslf-uq and NGSolve")
    add("--no-shortcuts-samples", type=int, default=3, help="for NGSolve without shortcuts, or 0")
    add("--dolfinx-samples", type=int, default=1, help="for the plain script, or 0")
    shared.add_sizes(parser)
    options = parser.parse_args()
    fewer = options.no_shortcuts_samples, options.dolfinx_samples
    if options.samples < 1 or not 0 <= min(fewer) <= max(fewer) <= options.samples:
        parser.error("--samples must be at least 1, and the other counts between 0 and it")
    if not 1 <= options.levels < options.reference_level:
        parser.error("--levels must be at least 1, and below --reference-level")
    try:
        subprocess.run([options.ngsolve_python, "-c", "import ngsolve, numba, scipy"], check=True)
    except (OSError, subprocess.CalledProcessError):
        parser.error("--ngsolve-python must name an interpreter with ngsolve, numba and scipy")
    return options


def measure(python, script, samples, options, *flags):
    print(f"Running {script}", *flags, file=sys.stderr)
    command = [python, HERE / script, f"--samples={samples}", *flags]
    command += [f"--levels={options.levels}", f"--reference-level={options.reference_level}"]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(HERE.parents[1])}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output.splitlines()[-1])


def mean(records, key):
    return fmean(record[key] for record in records)


def uniform_deviation(records, product_records, levels):
    """The largest relative difference of any uniform error from the product's."""
    keys = [f"uniform/{level}/squared_error" for level in range(1, levels + 1)]
    pairs = zip(records, product_records, strict=True)
    return max(abs(math.sqrt(one[key] / other[key]) - 1) for one, other in pairs for key in keys)


def summary(result, product, levels):
    records = result["samples"]
    same = product["samples"][: len(records)]
    seconds = mean(records, "seconds")
    row = {
        "Version": result["version"],
        "Samples": len(records),
        "Seconds a sample": f"{seconds:.3g}",
        "Ratio": f"{seconds / mean(same, 'seconds'):.1f}",
        "Set-up, s": f"{result['set_up']:.1f}",
        "Warm-up, s": f"{result['warm_up']['seconds']:.1f}",
        "Peak memory, MB": f"{result['peak_bytes'] / 1e6:.0f}",
    }
    for method in shared.METHODS:
        key = f"{method}/{levels}/squared_error"
        beside = "" if result is product else f" ({math.sqrt(mean(same, key)):.4f})"
        row[f"RMSE, {method} {levels}"] = f"{math.sqrt(mean(records, key)):.4f}{beside}"
    deviation = "" if result is product else f"{uniform_deviation(records, same, levels):.0e}"
    return row | {"Uniform errors differ by": deviation}


def stage_seconds(result):
    stages = [record["stages"] for record in result["samples"]]
    return {name: f"{mean(stages, name):.3f}" for name in stages[0]}


def print_table(corner, rows):
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    print("| " + " | ".join([corner, *columns]) + " |")
    print("|---" + "|--:" * len(columns) + "|")
    for name, row in rows.items():
        print("| " + " | ".join([name, *(str(row.get(column, "")) for column in columns)]) + " |")


def main():
    options = parse_options()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    ngsolve = options.ngsolve_python, "with_ngsolve.py"
    runs = {
        "gslf-uq": (sys.executable, "with_gslf_uq.py", options.samples),
        "NGSolve": (*ngsolve, options.samples),
        "NGSolve, no shortcuts": (*ngsolve, options.no_shortcuts_samples, "--no-shortcuts"),
        "Plain DOLFINx": (sys.executable, "with_dolfinx.py", options.dolfinx_samples),
    }
    results = {
        name: measure(python, script, samples, options, *flags)
        for name, (python, script, samples, *flags) in runs.items()
        if samples
    }
    product = results["gslf-uq"]
    print_table(
        "Code", {n: summary(result, product, options.levels) for n, result in results.items()}
    )
    print()
    del results["gslf-uq"]
    print_table("Seconds a sample in", {n: stage_seconds(result) for n, result in results.items()})


if __name__ == "__main__":
    main()
