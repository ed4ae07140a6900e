"""Uncertain numbers with `size`, against the closed forms of layered media."""

import numpy as np
import pytest
from cases import SMOOTH, deterministic, estimate, run, unaudited, unit_box
from scipy import stats

import gslf_uq
from gslf_uq import InputError
from gslf_uq.formulas.formula import Formula

ENTRIES = ["x", "t[0]", "t[1]", "t[2]"]
VALUES = {"t[0]": 5.0, "t[1]": 7.0, "t[2]": -1.0}


def layers(size=3, coefficient=None, dimension=1, **table):
    """The resistance of equal layers is the mean of 1/t."""
    fields = {"t": {"distribution": "lognormal", "median": 1, "sigma": 0.5, "size": size}}
    pde = {"coefficient": coefficient or f"t[floor({size}*x)]"}
    study = deterministic(dimension, fields=fields, pde=pde, samples=256, seed=1)
    quantities = {"q": {"flux": "right"}, "resistance": {"formula": "1/q"}}
    return estimate(study, quantities, **{"method": "fitted"} | table)


def test_an_index_is_rounded_down():
    x = np.array([0, 0.9, 1, 2.5])
    assert Formula("t[x] + t[3 - 2]", ENTRIES)(VALUES | {"x": x}).tolist() == [12, 12, 14, 6]


@pytest.mark.parametrize("text", ["where(x < 3, t[x], 0)", "(x < 3)*t[x]"])
def test_an_index_may_leave_its_range_in_a_branch_not_taken(text):
    assert Formula(text, ENTRIES)(VALUES | {"x": np.array([1, 4])}).tolist() == [7, 0]


def test_bounds_hold_the_entries_that_an_index_reaches():
    ranges = {name: (value, value) for name, value in VALUES.items()}
    assert Formula("t[x]", ENTRIES).bounds(ranges | {"x": (0.2, 1.5)}) == (5, 7)


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        ("t[3]", "index of t is 3, but must lie in 0 to 2"),
        ("t[-1]", "index of t is -1"),
        ("t[0.5]", "index of t is 0.5"),
        ("t[floor(4*x)]", "index of t is 3, but must lie in 0 to 2"),
        ("1 + (t[4*x] > 1)", "index of t is 3"),
        ("t", r"needs an index, as in t\[0\]"),
        ("x[0]", "not allowed on 'x'"),
        ("t[0:2]", "not allowed"),
    ],
)
def test_a_bad_index_is_refused(coefficient, message):
    with pytest.raises(InputError, match=message):
        unaudited(layers(coefficient=coefficient)).solve(0, 2, "fitted")


@pytest.mark.parametrize(("size", "dimension"), [(1, 1), (3, 2), (7, 3), (300, 1)])
def test_fitted_meshes_follow_the_layers(size, dimension):
    model, noise = unaudited(layers(size, dimension=dimension)), np.cos(np.arange(size))
    assert model.noise_size(1) == size
    assert model.evaluate(noise, 1)["resistance"] == pytest.approx(np.exp(-noise / 2).mean())


def test_the_far_side_of_the_box_belongs_to_the_last_entry():
    study = layers(coefficient="exp(W)", dimension=2, method="uniform")
    study["fields"]["W"] = SMOOTH | {"sigma": 1e-30, "mean": "t[3*y]"}
    study["boundary"] = {"all": {"dirichlet": "t[floor(3*x)]"}}
    study["quantities"] = {"u": {"point": [1, 0.5]}, "last": {"formula": "t[2]"}}
    model = unaudited(study)
    values = model.evaluate(np.arange(model.noise_size(1)), 1)
    assert values["u"] == pytest.approx(np.e) == values["last"]


def test_an_entry_may_be_a_levy_intensity():
    study = layers(coefficient="1 + L")
    levy = {"process": "poisson", "intensity": "20*t[1]"}
    study["fields"] |= {"W": SMOOTH, "L": {"levy": levy, "gaussian": "W", "transform": "1 + 0*w"}}
    model = unaudited(study)
    assert model.fields.numbers_of(["L"]) == ["t[0]", "t[1]", "t[2]"]
    noise = np.zeros(model.noise_size(1))
    noise[1] = 2 * np.log(50)
    assert 850 < model.evaluate(noise, 1)["q"] < 1150


@pytest.mark.parametrize(
    "table",
    [
        {"estimator": "mc", "level": 1},
        {"estimator": "qmc", "level": 1},
        {"estimator": "mlmc", "target": "resistance", "tolerance": 0.05},
    ],
    ids=lambda table: table["estimator"],
)
def test_the_mean_resistance_is_that_of_a_lognormal(table, tmp_path):
    results = run(layers(**table), tmp_path)
    found = results["quantities"]["resistance"]
    assert results["converged"]
    assert abs(found["mean"] - np.exp(0.125)) < 4 * found["standard_error"] < 4 * 0.05


def test_a_posterior_names_each_entry(tmp_path):
    study = layers(coefficient="1 + x") | {"kind": "posterior", "estimate": None}
    study["fields"]["t"] = {"distribution": "normal", "mean": 0, "sigma": 1, "size": 3}
    study["quantities"] = {"q": {"flux": "right"}, "sum": {"formula": "t[0] + t[1]"}}
    study["observations"] = {"sum": {"value": 3, "noise": 1}, "t[2]": {"value": -1, "noise": 1}}
    found = run(study | {"posterior": {"level": 1, "particles": 1000}}, tmp_path)["quantities"]
    means = [found[f"t[{k}]"]["mean"] for k in range(3)]
    assert means == pytest.approx([1, 1, -0.5], abs=0.15)


def test_a_rare_event_of_many_entries(tmp_path):
    target = "log(t[0]*t[1]*t[2]) > 3"
    study = layers(estimator="subset", level=1, target=target, relative_tolerance=0.4)
    found = run(study | {"samples": None}, tmp_path)["quantities"][target]
    assert abs(found["mean"] - stats.norm.sf(3 / 0.75**0.5)) < 4 * found["standard_error"]


def test_a_users_function_gets_one_entry_or_all():
    def solve(sample):
        return {"one": sample.value("t[1]"), "all": sample.value("t").sum()}

    study = layers() | {"pde": {"python": solve}, "boundary": {}, "quantities": {}}
    model = gslf_uq.load(study | {"domain": unit_box(1, 2)})
    assert model.evaluate([0, 2, 0], 1) == pytest.approx({"one": np.e, "all": 2 + np.e})
