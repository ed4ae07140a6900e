"""A sample in a batch is the sample that it is alone."""

import numpy as np
import pytest
from cases import FIELDS, LEFT_TO_RIGHT, SMOOTH, estimate, jumping, numbers, run

from gslf_uq.montecarlo.driver import SampleFailed
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

ROUGH = {"covariance": "exponential", "sigma": 1, "correlation_length": 0.3, "grid_step": 1 / 32}
UNIFORM = {"distribution": "uniform", "low": 0.3, "high": 0.7}
FACIES = {"gaussian": "W2", "levels": [-0.2, 0.3], "values": [0, 5, 1]}


def with_levy(transform="abs(w)", **levy):
    return {
        "fields": FIELDS
        | {"s": UNIFORM, "L": {"levy": levy, "gaussian": "W2", "transform": transform}}
    }


CASES = {
    "Poisson": {},
    "1D": {"dimension": 1, "cells": 5},
    "3D": {"dimension": 3, "cells": 1},
    "grids": {"fields": FIELDS | {"W1": ROUGH, "W2": ROUGH}},
    "series": {"fields": FIELDS | {"W2": SMOOTH | {"terms": 12, "grid_step": 0.1}}},
    "many cuts": with_levy(process="poisson", intensity=150),
    "Gamma": with_levy(process="gamma", shape=4, rate=2),
    "compound": with_levy(
        process="compound_poisson", intensity=4, jumps={"law": "exponential", "rate": 1}
    ),
    "a transform that jumps": with_levy("abs(w) + (w > 0.2)", process="poisson", intensity=3),
    "uncertain intensity": with_levy(process="poisson", intensity="10*s"),
    "two fields on one": {"fields": FIELDS | {"F": FACIES}, "pde": {"coefficient": "1 + L + F"}},
    "used in a part": {"pde": {"coefficient": "1 + where(x < 0.4, L, 2)"}},
    "formulas": {
        "fields": FIELDS | {"s": UNIFORM, "W1": SMOOTH | {"mean": "s*x"}},
        "pde": {"coefficient": "exp(W1) + 9*(abs(x - 0.5) < s/9) + (W2 > s)", "source": "s"},
        "boundary": {
            "left": {"dirichlet": "s + y*W2"},
            "top": {"neumann": "W1"},
            "right": {"dirichlet": 0},
        },
    },
    "two Dirichlet sides meet": {
        "boundary": {"all": {"dirichlet": "x*y"}, "right": {"dirichlet": "y"}}
    },
    "narrow source": {"pde": {"coefficient": "exp(W1)", "source": "exp(-((x - 0.3)/0.01)^2)"}},
}


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
@pytest.mark.parametrize("case", CASES)
def test_members_have_the_values_and_the_cost_that_they_have_alone(case, estimator):
    study = jumping(**CASES[case])
    middle = [0.4] * len(study["domain"]["cells"])
    quantities = {"flow": {"flux": "right"}, "head": {"point": middle}, "mean": {"average": "all"}}
    table = {"estimator": estimator, "method": "fitted", "target": "flow", "tolerance": 9}
    plan = make_plan(read_study(estimate(study, quantities, **table, max_level=2, field_level=1)))
    for start in (16, 10**9 + 16, 2 * 10**9 + 16):
        assert plan._batch_size(start // 10**9) > 1
        columns = plan.columns(range(start, start + 16))
        del columns["seconds"]
        for k in range(16):
            alone = plan.record(start + k)
            for name, values in columns.items():
                assert values[k] == pytest.approx(alone[name], rel=1e-7, abs=1e-12), name


def failing(samples):
    fields = {"s": {"distribution": "uniform", "low": 0, "high": 1}}
    study = jumping(
        samples=samples, fields=fields, pde={"coefficient": "0.98 - s"}, boundary=LEFT_TO_RIGHT
    )
    return estimate(study, {"flow": {"flux": "right"}}, field_samples=0)


def test_a_sample_that_fails_is_named_and_spoils_no_other(tmp_path):
    model = make_plan(read_study(failing(300))).model
    values = 0.98 - np.array([model.sample(k).realisation.numbers["s"] for k in range(300)])
    first = int(np.argmax(values <= 0))
    assert first % 16
    with pytest.raises(SampleFailed, match="must be positive") as failure:
        run(failing(300), tmp_path / "a")
    assert failure.value.index == first
    assert SampleStore(tmp_path / "a").indices().tolist() == list(range(first))
    # Nor does it fail a run that ends before it, within its batch.
    assert run(failing(first), tmp_path / "b")["quantities"]["flow"]["mean"] == pytest.approx(
        values[:first].mean()
    )


@pytest.mark.parametrize("estimator", ["mc", "qmc"])
def test_results_do_not_depend_on_where_earlier_runs_ended(tmp_path, estimator):
    study = estimate(
        jumping(), {"flow": {"flux": "right"}}, estimator=estimator, level=2, method="fitted"
    )
    for samples in (5, 21, 70):
        extended = run(study, tmp_path / "a", samples=samples)
        assert SampleStore(tmp_path / "a").indices().tolist() == list(range(samples))
    assert numbers(extended) == numbers(run(study, tmp_path / "b", samples=70))
