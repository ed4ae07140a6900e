"""Make up the heads of the example `calibration`, from a hidden truth.

That is the first sample of its own prior in which no value of the field covers 60% of the domain.

python studies/calibration/make_data.py
"""

import itertools
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.stats import qmc

import gslf_uq
from gslf_uq.fields.seeds import Seeds

HERE = Path(__file__).parent
SEED, LEVEL, GAUGES = 2026, 7, 20


def main() -> None:
    study = tomllib.loads((HERE.parent / "calibration.toml").read_text("utf-8"))
    gauges = (0.05 + 0.9 * qmc.Halton(2, scramble=False).random(GAUGES + 1)[1:]).round(3)
    study |= {"kind": "estimate", "seed": SEED, "samples": 1}
    study["estimate"] = {"estimator": "mc", "level": 1}
    study["quantities"] |= {f"h{k}": {"point": at} for k, at in enumerate(gauges.tolist())}
    # The shipped data come from the random streams of stored format-1 runs.
    with mock.patch("gslf_uq.compat.stored_runs.seeding", lambda _: Seeds):
        model = gslf_uq.load(study)
    places = model.domain.mesh(4).cell_sites("DG0")
    fields = (model.realisation(index).values("L", places) for index in itertools.count())
    index = next(k for k, L in enumerate(fields) if np.bincount(L.astype(int)).max() < 0.6 * L.size)
    truth = model.equation.measure(model.solve(index, LEVEL, "fitted"))
    noise = study["observations"]["heads"]["noise"]
    heads = np.random.default_rng(SEED).normal([truth[f"h{k}"] for k in range(GAUGES)], noise)
    rows = np.column_stack([gauges, heads])
    np.savetxt(HERE / "gauges.csv", rows, "%.3f", ",", header="x,y,head", comments="")
    rate = model.realisation(index).numbers["rate"]
    print(f"In truth, the outflow is {truth['outflow']:.3g} and the intensity {rate:.3g}.")


if __name__ == "__main__":
    main()
