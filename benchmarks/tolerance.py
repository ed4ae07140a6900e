"""Processor time to the same RMSE on throughflow.toml: MC and MLMC, uniform and fitted.

python benchmarks/tolerance.py

Fitted MLMC is run to each tolerance, and its time is that of the samples that it used. The others
would take hours, so they are extrapolated from the bias, variance and time of each level, and get
every advantage: they know these in advance, and take the level and counts that cost least.
"""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import gslf_uq
from gslf_uq.choices import Method
from gslf_uq.fem.flow.quantities import flux
from gslf_uq.montecarlo.running.threads import limit_threads
from gslf_uq.study.allocator import keep_freed_memory
from gslf_uq.study.model.model import Model

STUDY = Path(__file__).parents[1] / "studies/throughflow.toml"
MEAN = 30.5
SHARES = (0.04, 0.02, 0.01)
SAMPLES = {1: 4000, 2: 4000, 3: 4000, 4: 4000, 5: 4000, 6: 2000}
TRUTH_LEVEL = 4


@dataclass(frozen=True)
class Level:
    """The bias is against fitted level 4; the variance is of the difference to the level below."""

    number: int
    bias: float
    bias_error: float
    variance: float
    seconds: float

    def next(self) -> "Level":
        """With the decay that favours the method: h for both bias and variance."""
        return Level(self.number + 1, self.bias / 2, 0, self.variance / 2, 4 * self.seconds)


def flows(model: Model, level: int, method: Method) -> np.ndarray:
    right = model.domain.boundary("right")
    return np.array([flux(model.solve(i, level, method), right) for i in range(SAMPLES[level])])


def measure(model: Model, method: Method, finest: int, truth: np.ndarray) -> list[Level]:
    levels, beneath = [], np.zeros(len(truth))
    for level in range(1, finest + 1):
        model.solve(0, level, method)
        start = time.process_time()
        values = flows(model, level, method)
        count = len(values)
        seconds = (time.process_time() - start) / count
        gaps, steps = values - truth[:count], values - beneath[:count]
        levels.append(Level(level, gaps.mean(), gaps.std() / count**0.5, steps.var(), seconds))
        beneath = values
    return levels


def plain_time(levels: list[Level], tolerance: float) -> tuple[float, int]:
    return min(
        (level.seconds * levels[0].variance / (tolerance**2 - level.bias**2), level.number)
        for level in levels
        if abs(level.bias) < tolerance
    )


def multilevel_time(levels: list[Level], tolerance: float) -> tuple[float, int]:
    costs = np.convolve([level.seconds for level in levels], [1, 1])[:-1]
    sums = np.cumsum(np.sqrt(costs * [level.variance for level in levels]))
    return min(
        (total**2 / (tolerance**2 - level.bias**2), level.number)
        for total, level in zip(sums, levels, strict=True)
        if abs(level.bias) < tolerance
    )


def run(method: str, tolerance: float, folder: str) -> tuple[float, int]:
    table = {"method": method, "tolerance": tolerance, "field_samples": 0}
    overrides = {f"estimate.{key}": value for key, value in table.items()}
    out = Path(folder, method)
    results = gslf_uq.run(STUDY, out, overrides=overrides, pictures=False, quiet=True)
    assert results["converged"]
    rows = results["levels"]
    return sum(row["samples"] * row["seconds"] for row in rows), rows[-1]["level"]


def main() -> None:
    limit_threads()
    keep_freed_memory()
    model = gslf_uq.load(STUDY)
    truth = flows(model, TRUTH_LEVEL, "fitted")
    uniform, fitted = measure(model, "uniform", 6, truth), measure(model, "fitted", 3, truth)
    print("| Method | Level | Bias | Variance of the difference | ms a solve |\n|---|" + "--:|" * 4)
    for method, levels in (("uniform", uniform), ("fitted", fitted)):
        for level in levels:
            print(
                f"| {method} | {level.number} | {level.bias:.3f} ± {level.bias_error:.3f} "
                f"| {level.variance:.3g} | {1e3 * level.seconds:.2f} |"
            )
    for _ in range(4):
        uniform.append(uniform[-1].next())
    print("\n| Tolerance | Uniform MC* | Uniform MLMC* | Fitted MC* | Fitted MLMC | Ratios to it |")
    print("|" + "--:|" * 6)
    with tempfile.TemporaryDirectory() as folder:
        for share in SHARES:
            tolerance = share * MEAN
            times = [
                plain_time(uniform, tolerance),
                multilevel_time(uniform, tolerance),
                plain_time(fitted, tolerance),
                run("fitted", tolerance, folder),
            ]
            cells = [f"{seconds:,.1f} s, level {level}" for seconds, level in times]
            ratios = ", ".join(f"{seconds / times[-1][0]:.1f}" for seconds, _ in times[:-1])
            print(f"| {share:.0%} | {' | '.join(cells)} | {ratios} |", flush=True)
        seconds, level = run("uniform", SHARES[0] * MEAN, folder)
    print(f"\n* Extrapolated. Really run to {SHARES[0]:.0%}, uniform MLMC took {seconds:.0f} s, ")
    print(f"up to level {level}.")


if __name__ == "__main__":
    main()
