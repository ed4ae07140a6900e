"""A user's object as a field, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from cases import deterministic, estimate, run, unaudited
from scipy.special import ndtr

import gslf_uq
from gslf_uq import InputError, SampleError


@dataclass
class Constant:
    """exp(Z), where the standard normal Z rests on all the noise alike."""

    size: int
    sigma: float = 0.5

    def __call__(self, noise):
        return lambda x: np.full(x.shape[1], np.exp(self.sigma * noise.sum() / self.size**0.5))


class Seam:
    """1, but 0.01 between two uniform places. Its level sets vary in number."""

    size = 2

    def __call__(self, noise):
        low, high = np.sort(ndtr(noise))

        def field(x):
            assert len(x) == 3
            return np.where((low < x[0]) & (x[0] < high), 0.01, 1)

        groups = [[low], [high]] if noise[0] > 0 else [[low, high]]
        field.level_sets = [(lambda x: x[0], levels) for levels in groups]
        return field


def flow_through(field, dimension=1, **table):
    study = deterministic(dimension, fields={"K": field}, pde={"coefficient": "2*K"}, samples=256)
    quantities = {"q": {"flux": "right"}, "resistance": {"formula": "2/q"}}
    return estimate(study, quantities | {"z": {"formula": "2*log(q/2)"}}, **table)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("noise", [(-0.3, 0.5), (0.2, 0.21)])
def test_fitted_meshes_follow_its_level_sets(dimension, noise):
    model = unaudited(flow_through(Seam(), dimension, method="fitted"))
    assert model.evaluate(noise, 1)["resistance"] == pytest.approx(1 + 99 * np.ptp(ndtr(noise)))


def test_a_multilevel_estimate_meets_the_mean_resistance(tmp_path):
    study = flow_through(
        Seam(), estimator="mlmc", method="fitted", target="resistance", tolerance=4
    )
    results = run(study, tmp_path)
    found = results["quantities"]["resistance"]
    assert results["converged"]
    assert abs(found["mean"] - 34) < 4 * found["standard_error"] < 17


@pytest.mark.parametrize(("estimator", "size"), [("mc", 3), ("qmc", 3), ("qmc", 30_000)])
def test_its_noise_is_standard_normal(estimator, size, tmp_path):
    found = run(flow_through(Constant(size), estimator=estimator, level=1), tmp_path)["quantities"]
    assert abs(found["z"]["mean"]) < 4 * found["z"]["standard_error"]
    assert found["z"]["variance"] == pytest.approx(1, abs=0.35)
    assert (found["z"]["standard_error"] < 0.03) == ((estimator, size) == ("qmc", 3))


@pytest.mark.parametrize("size", [2, 600])
def test_its_posterior_is_the_conjugate_one(size, tmp_path):
    study = flow_through(Constant(size)) | {"kind": "posterior", "estimate": None}
    study["observations"] = {"z": {"value": 2, "noise": 1}}
    found = run(study | {"posterior": {"level": 1, "particles": 1000}}, tmp_path)["quantities"]
    assert (found["z"]["mean"], found["z"]["variance"]) == pytest.approx((1, 0.5), abs=0.15)


def test_a_folder_goes_on_with_the_same_object_only(tmp_path):
    run(flow_through(Constant(2)), tmp_path, samples=4)
    assert run(flow_through(Constant(2)), tmp_path, samples=8)["samples"] == 8
    with pytest.raises(InputError, match="different study"):
        run(flow_through(Constant(2, sigma=0.6)), tmp_path)


def test_it_is_written_for_paraview(tmp_path):
    run(flow_through(Seam(), 2), tmp_path, samples=2)
    assert b'Name="K"' in (tmp_path / "paraview/sample-0/uniform.vtu").read_bytes()


def sized(function):
    function.size = 1
    return function


@pytest.mark.parametrize(
    ("field", "error", "message"),
    [
        (lambda noise: np.sum, InputError, "object with a whole number `size`"),
        (Constant(0), InputError, "size"),
        (sized(lambda noise: 3.0), InputError, "field K: .* must give a function of points"),
        (sized(lambda noise: noise[1]), InputError, "field K: IndexError"),
        (sized(lambda noise: lambda x: x), SampleError, r"field K: .* need 2 values, not \(3, 2\)"),
        (sized(lambda noise: lambda x: np.nan), SampleError, "nan"),
    ],
)
def test_a_bad_field_is_named(field, error, message):
    with pytest.raises(error, match=message):
        gslf_uq.load(flow_through(field)).solve(0, 1)
