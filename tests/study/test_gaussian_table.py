import json

import numpy as np
import pytest
from pydantic import ValidationError

from gslf_uq.fields.gaussian import Exponential
from gslf_uq.montecarlo.running.identity import describe
from gslf_uq.study.file.gaussian_table import GaussianTable

SIZE = {"sigma": 2, "correlation_length": 0.5}


@pytest.mark.parametrize(
    ("keys", "method", "covariance"),
    [
        ({"covariance": "Squared_Exponential", **SIZE}, "low_rank", 4 * np.exp(-0.25)),
        ({"covariance": "exponential", **SIZE, "sampler": "KLE"}, "kle", 4 * np.exp(-0.5)),
        ({"covariance": "MATÉRN", "nu": 0.5, **SIZE}, "circulant", 4 * np.exp(-np.sqrt(0.5))),
        ({"covariance": "custom", "formula": "3*exp(-r)"}, "circulant", 3 * np.exp(-0.25)),
        ({"covariance": "sine_basis", "scale": 1, "shift": 0, "nu": 1, "terms": 9}, "kle", 0.125),
        ({"covariance": Exponential(1, 1), "variance_fraction": 0.9}, "kle", np.exp(-0.25)),
    ],
)
def test_every_model(keys, method, covariance):
    table = GaussianTable(**keys, mean="2*x", grid_step=0.05)
    assert table.field().covariance(0.25, 0.5) == pytest.approx(covariance)
    sampler = table.build_sampler([[0], [1]])
    assert (sampler.method, sampler.grid_step, sampler.mean_at(0.5)) == (method, 0.05, 1)
    assert describe(table)["mean"] == "2*x"


def test_equal_studies_are_stored_alike():
    one = GaussianTable(covariance="Exponential", sigma=1, correlation_length=[2, 1], angle=30)
    other = GaussianTable(
        covariance="exponential", sigma=1.0, correlation_length=(2.0, 1.0), angle=30.0
    )
    assert json.dumps(describe(one)) == json.dumps(describe(other))
    assert GaussianTable.model_validate(describe(one)) == one


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariance": "matren"}, "Did you mean 'matern'"),
        ({"covariance": "matern"}, "needs the key 'nu'"),
        ({"nu": 1}, "does not take the key 'nu'"),
        ({"correlation_length": [1, -1]}, "correlation_length must be positive"),
        ({"correlation_length": True}, "correlation_length must be a finite number"),
        ({"correlation_length": "0,5"}, "decimal comma"),
        ({"mean": "0,5*x"}, "mean: .*decimal comma"),
        ({"sampler": "low_rank"}, "separable"),
        ({"terms": 3, "variance_fraction": 0.5}, "not both"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValidationError, match=message):
        GaussianTable(**{"covariance": "exponential", **SIZE, **keys})
