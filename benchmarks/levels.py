"""The bias of the outflow of throughflow.toml on each level, and the variance of its differences.

python benchmarks/levels.py
"""

from pathlib import Path

import numpy as np

import gslf_uq
from gslf_uq.choices import Method
from gslf_uq.flow.quantities import flux
from gslf_uq.montecarlo.running.process import keep_freed_memory, limit_threads
from gslf_uq.study.model.model import Model

STUDY = Path(__file__).parents[1] / "studies/throughflow.toml"
SAMPLES = {1: 4000, 2: 4000, 3: 4000, 4: 4000, 5: 4000, 6: 2000}
TRUTH_LEVEL = 4


def flows(model: Model, level: int, method: Method) -> np.ndarray:
    right = model.domain.boundary("right")
    return np.array([flux(model.solve(i, level, method), right) for i in range(SAMPLES[level])])


def main() -> None:
    limit_threads()
    keep_freed_memory()
    model = gslf_uq.load(STUDY)
    truth = flows(model, TRUTH_LEVEL, "fitted")
    print("| Method | Level | Bias | Variance of the difference |\n|---|--:|--:|--:|")
    finest: dict[Method, int] = {"uniform": 6, "fitted": 3}
    for method, levels in finest.items():
        beneath = np.zeros(len(truth))
        for level in range(1, levels + 1):
            values = flows(model, level, method)
            gaps, steps = values - truth[: len(values)], values - beneath[: len(values)]
            bias = f"{gaps.mean():.3f} ± {gaps.std() / len(gaps) ** 0.5:.3f}"
            print(f"| {method} | {level} | {bias} | {steps.var():.3g} |", flush=True)
            beneath = values


if __name__ == "__main__":
    main()
