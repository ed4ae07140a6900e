"""Batches and Sobol points against the first release, and memory over a million samples.

python benchmarks/speed.py [sample] [throughflow] [flow_cell] [memory]

It takes the release from git. Whole runs are on 2 ranks, with start-up and report, but no pictures.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "7798f9b"
MPIRUN = [str(Path(sys.executable).with_name("mpirun")), "-n", "2"]
FLOW_CELL = (ROOT / "studies/flow_cell.toml").read_text()
PEAK = """
import resource, sys, gslf_uq
gslf_uq.run(sys.argv[1], sys.argv[2], pictures=False, quiet=True, overrides={
    "samples": int(sys.argv[3]), "estimate": {"estimator": "qmc", "level": 1, "field_samples": 0}})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def run(code: Path, study: Path, folder: Path, *settings: str) -> tuple[float, dict]:
    """The seconds that a run takes with the package in `code`, and its results."""
    command = [*MPIRUN, sys.executable, "-m", "gslf_uq", "run", study, "--out", folder]
    command += ["--no-pictures", *(f"--set={setting}" for setting in settings)]
    start = time.perf_counter()
    subprocess.run(command, cwd=code, check=True, capture_output=True)
    return time.perf_counter() - start, json.loads((folder / "results.json").read_text())


def row(work: str, old: float, new: float, unit: str, remark: str = "") -> None:
    times = f"{old:,.0f} {unit} | {new:,.0f} {unit}"
    print(f"| {work} | {times} | {old / new:.1f} | {remark} |", flush=True)


def answer(results: dict) -> str:
    assert results["converged"]
    return f"{results['quantities']['outflow']['mean']:.5g} ± {results['rmse']:.2g}"


def throughflow(released: Path, scratch: Path, wanted: list[str]) -> None:
    study = ROOT / "studies/throughflow.toml"
    old_seconds, old = run(released, study, scratch / "old", "estimate.tolerance=0.31")
    new_seconds, new = run(ROOT, study, scratch / "new", "estimate.tolerance=0.31")
    micros = (1e6 * results["levels"][1]["seconds"] for results in (old, new))
    row("A fitted level-1 sample of `throughflow`", *micros, "µs")
    row("`throughflow` to 1% by `mlmc`", old_seconds, new_seconds, "s", answer(new))
    if "throughflow" in wanted:
        settings = "estimate.estimator=mlqmc", "estimate.relative_tolerance=0.001"
        for seed in (1, 2, 3):  # counts double, so the time varies much
            seconds, new = run(ROOT, study, scratch / f"sobol {seed}", *settings, f"seed={seed}")
            row(f"Against 0.1% by `mlqmc`, seed {seed}", old_seconds, seconds, "s", answer(new))


def flow_cell(released: Path, scratch: Path) -> None:
    study = scratch / "cell.toml"
    absolute = FLOW_CELL.replace("relative_tolerance = 0.003", "tolerance = 0.0034")
    study.write_text(absolute.replace('"mlqmc"', '"mlmc"'))
    old_seconds, _ = run(released, study, scratch / "old cell")
    for estimator in ("mlmc", "mlqmc"):
        seconds, new = run(ROOT, study, scratch / estimator, f"estimate.estimator={estimator}")
        row(f"`flow_cell` to 0.3% by `{estimator}`", old_seconds, seconds, "s", answer(new))


def memory(scratch: Path) -> None:
    for samples in (2**14, 2**17, 2**20):
        command = [*MPIRUN, sys.executable, "-c", PEAK, ROOT / "studies/throughflow.toml"]
        command += [scratch / f"memory {samples}", str(samples)]
        peaks = sorted(map(float, subprocess.check_output(command, cwd=ROOT).split()))
        print(f"{samples:,} samples: the two ranks peak at {peaks[0]:.0f} and {peaks[1]:.0f} MB")


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (released := scratch / "released").mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=released, check=True)
        for number, code in enumerate((released, ROOT)):  # this compiles the kernels
            warm = "estimate.tolerance=30", "estimate.field_samples=1"
            run(code, ROOT / "studies/throughflow.toml", scratch / f"warm {number}", *warm)
        print("| Work | Released | Now | Ratio | Mean ± RMSE |\n|---|--:|--:|--:|--:|")
        if {"sample", "throughflow"} & {*wanted}:
            throughflow(released, scratch, wanted)
        if "flow_cell" in wanted:
            flow_cell(released, scratch)
        if "memory" in wanted:
            memory(scratch)


if __name__ == "__main__":
    main(sys.argv[1:] or ["throughflow", "flow_cell", "memory"])
