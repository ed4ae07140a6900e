"""How often the intervals of posteriors and rare events hold answers that are known.

python benchmarks/sequential_coverage.py credible   # truths drawn from a GSLF prior
python benchmarks/sequential_coverage.py linear     # means and evidences in closed form
python benchmarks/sequential_coverage.py rare       # a probability in closed form
python benchmarks/sequential_coverage.py head       # studies/rare.toml, against plain Monte Carlo
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gslf_uq

sys.path.insert(0, str(Path(__file__).parent / "exact"))
import sequential as problems

#: For each claim: whether it holds, or None if it is withheld. Other numbers are averaged.
type Outcome = dict[str, Any]

HEAD_TOO_HIGH = 1.88e-4


def run(study: Any, seed: int, **overrides: Any) -> dict[str, Any]:
    no_plots = mock.patch("gslf_uq.output.plots.write_plots", return_value=[])
    with tempfile.TemporaryDirectory() as folder, no_plots:
        settings = {key.replace("__", "."): value for key, value in overrides.items()}
        return gslf_uq.run(
            study, folder, overrides=settings | {"seed": seed}, pictures=False, quiet=True
        )


def holds(interval: Any, value: float) -> bool | None:
    return interval and bool(interval[0] <= value <= interval[1])


def credible(seed: int, _: argparse.Namespace) -> Outcome:
    model = gslf_uq.load(problems.layered(seed=10**6 + seed, samples=1))
    truth = model.equation.measure(model.solve(0, 6, "fitted")) | {**model.realisation(0).numbers}
    rng, noises = np.random.default_rng(seed), {"flow": 0.3, "near": 0.03, "middle": 0.03}
    observed = {n: {"value": rng.normal(truth[n], s), "noise": s} for n, s in noises.items()}
    study = problems.layered(kind="posterior", observations=observed)
    results = run(study, seed, posterior__particles=512, posterior__effort=0.3)
    quantiles = {name: results["quantities"][name]["quantiles"] for name in ("rate", "flow", "far")}
    # Without a jump in the domain the quantities have one value, up to rounding.
    return {
        f"90% of {name}": q and holds([q["0.05"] - 1e-9, q["0.95"] + 1e-9], truth[name])
        for name, q in quantiles.items()
    } | {"without a doubt": results["converged"]}


def linear(seed: int, _: argparse.Namespace) -> Outcome:
    joint = problems.joint_covariance()
    heads = np.random.default_rng(seed).multivariate_normal(0 * joint[0], joint)[:-1]
    mean, deviation, evidence = problems.exact_posterior(heads)
    with tempfile.TemporaryDirectory() as folder:
        results = run(problems.random_source(Path(folder), heads, field_samples=0), seed)
    found = results["quantities"]["outflow"]
    return {
        "mean": holds(found["ci"], mean),
        "standard deviation": holds(found["standard_deviation_ci"], deviation),
        "P95": holds((found["quantiles_ci"] or {}).get("0.95"), mean + 1.645 * deviation),
        "evidence": holds(results["log_evidence_ci"], evidence),
        "error of the log evidence": results["log_evidence"] - evidence,
    }


def _event(results: dict[str, Any], probability: float) -> Outcome:
    found = results["quantities"][results["target"]]
    plain = (1 - probability) / probability / results["relative_tolerance"] ** 2
    return {
        "interval": holds(found["ci"], probability),
        "relative error": found["mean"] / probability - 1,
        "solves": results["solves"],
        "saving against plain Monte Carlo": plain / results["solves"],
    }


def rare(seed: int, given: argparse.Namespace) -> Outcome:
    return _event(
        run(problems.resistors(given.probability, field_samples=0), seed), given.probability
    )


def head(seed: int, _: argparse.Namespace) -> Outcome:
    study = Path(__file__).parents[1] / "studies/rare.toml"
    return _event(run(study, seed, estimate__field_samples=0), HEAD_TOO_HIGH)


def main() -> None:
    trials = {trial.__name__: trial for trial in (credible, linear, rare, head)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=trials)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--probability", type=float, default=1e-6)
    given, outcomes = parser.parse_args(), defaultdict(list)
    for seed in range(given.seeds):
        for name, value in trials[given.trial](seed, given).items():
            outcomes[name].append(value)
    for name, values in outcomes.items():
        if all(value is None or isinstance(value, bool) for value in values):
            hold, miss, withheld = map(values.count, (True, False, None))
            print(f"{name}: {hold} hold, {miss} miss, {withheld} withheld")
        else:
            print(
                f"{name}: mean {np.mean(values):.3g}, deviation {np.std(values):.3g}, "
                f"from {min(values):.3g} to {max(values):.3g}"
            )


if __name__ == "__main__":
    main()
