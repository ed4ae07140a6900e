"""The processor time of fixed amounts of work, as a ratio to a release's.

python benchmarks/against_release.py [NAME ...]

Both run the release's own study files, on one rank and side by side, so that they meet the same
noise. A time is the least of three whole commands, with start-up and report but no pictures.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "27de5a6"


def estimate(estimator: str, method: str, level: int, samples: int) -> list[str]:
    table = f'{{estimator = "{estimator}", method = "{method}", level = {level}}}'
    return [f"estimate={table}", f"samples={samples}"]


CASES = {
    "mixed": ("mixed", ["samples=20"]),
    "contrast_fitted": ("contrast_fitted", ["samples=8"]),
    "batches": ("throughflow", estimate("mc", "fitted", 1, 50_000)),
    "sobol": ("throughflow", estimate("qmc", "fitted", 2, 16_384)),
    "adaptive": ("throughflow", estimate("mc", "fitted-adaptive", 3, 600)),
    "flow_cell": ("flow_cell", estimate("qmc", "uniform", 3, 256)),
    "site": ("site", estimate("mc", "uniform", 1, 32)),
    "aquifer": ("aquifer", estimate("mc", "fitted", 1, 16)),
    "paper": ("paper", estimate("mc", "fitted", 2, 600)),
    "pumping": ("pumping", estimate("mc", "uniform", 1, 200)),
}


def seconds(codes: list[Path], study: Path, settings: list[str]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gslf_uq", "run", study, "--no-pictures"]
        command += [f"--set={setting}" for setting in settings]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        runs = [
            subprocess.Popen([*command, "--out", f"{folder}/{k}"], cwd=code, **quiet)
            for k, code in enumerate(codes)
        ]
        ends = [os.wait4(run.pid, 0) for run in runs]
    if any(status for _, status, _ in ends):
        raise SystemExit(f"{study.name} failed with {settings}")
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, "gslf_uq"], cwd=ROOT)
        print("| Case | Release, s | Now, s | Ratio |\n|---|--:|--:|--:|")
        for name in names:
            study, settings = CASES[name]
            arguments = [Path(folder), ROOT], Path(folder, f"studies/{study}.toml"), settings
            old, new = map(min, zip(*(seconds(*arguments) for _ in range(3)), strict=True))
            print(f"| {name} | {old:.1f} | {new:.1f} | {new / old:.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [*CASES])
