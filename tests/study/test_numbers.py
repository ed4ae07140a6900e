"""Uncertain numbers, in each kind of formula."""

import math

import pytest
from cases import SMOOTH, deterministic, estimate, run, run_with_cures
from scipy import stats

import gslf_uq

S = {"distribution": "uniform", "low": 1, "high": 3}
FLOW = {"flow": {"flux": "right"}}
SOURCE = {"pde": {"coefficient": 1, "source": "L"}, "boundary": {"right": {"dirichlet": 0}}}


def levy(transform="w^2", mean=0, **levy):
    jumping = {"levy": levy, "gaussian": "W", "transform": transform}
    return SOURCE | {"fields": {"s": S, "W": SMOOTH | {"mean": mean}, "L": jumping}}


def column(quantities=FLOW, samples=2048, **tables):
    study = deterministic(1, 8, samples=samples, fields={"s": S}) | tables
    return estimate(study, quantities, estimator="qmc", level=1, field_samples=0)


@pytest.mark.parametrize(
    ("tables", "exact"),
    [
        ({"pde": {"coefficient": "1/s"}}, math.log(3) / 2),
        ({"pde": {"coefficient": 1, "source": "s^2"}}, 1 + 13 / 6),
        ({"boundary": {"left": {"dirichlet": "s"}, "right": {"dirichlet": 0}}}, 2),
        ({"boundary": {"left": {"neumann": "s^2"}, "right": {"dirichlet": 0}}}, 13 / 3),
        (levy(process="poisson", intensity="4*s"), 2),
        (levy(process="gamma", shape=4, rate="s"), math.log(3) / 2),
        (levy(process="compound_poisson", intensity=4, jumps={"law": "normal", "mean": "s"}), 2),
        (levy(mean="s - 2", process="poisson", intensity=4), 4 * (1 / 4 + 1 / 3)),
        (levy("s*w^2", process="poisson", intensity=4), 2),
    ],
    ids=[
        "coefficient",
        "source",
        "head",
        "inflow",
        "intensity",
        "rate",
        "jumps",
        "mean",
        "transform",
    ],
)
def test_a_number_may_stand_in_any_formula(tmp_path, tables, exact):
    found = run(column(**tables), tmp_path)["quantities"]["flow"]
    assert abs(found["mean"] - exact) < 4 * found["standard_error"] + 2e-3 * exact < 0.15 * exact


def test_a_number_in_a_quantity_alone_makes_a_study_random(tmp_path):
    quantities = FLOW | {"short": {"formula": "s > 2.5*flow"}}
    table = {"estimator": "mlmc", "target": "short", "tolerance": 0.02}
    results = run(column(quantities) | {"estimate": table}, tmp_path)
    assert list(results["quantities"]) == ["flow", "short"]
    low, high = results["quantities"]["short"]["ci"]
    assert results["converged"] and 0.15 < low < 0.25 < high < 0.35


def test_a_formula_with_a_number_can_be_added_to_stored_samples(tmp_path):
    study = column(pde={"coefficient": "s"}, samples=64)
    run(study, tmp_path)
    found = run(study, tmp_path, quantities__one={"formula": "flow/s"})["quantities"]["one"]
    assert (found["mean"], found["variance"]) == pytest.approx((1, 0))


def test_a_rare_value_of_a_number_is_not_taken_for_impossible(tmp_path):
    fields = {"s": {"distribution": "normal", "mean": 0, "sigma": 1}}
    study = column(fields=fields, pde={"coefficient": "where(s > 4, 1e6, 1)"}, samples=256)
    results = run(study, tmp_path)
    interval = results["quantities"]["flow"]["ci"]
    assert interval is None or interval[1] > 1e6 * stats.norm.sf(4)


NEAR_A_NODE = {"distribution": "uniform", "low": 0.49, "high": 0.51}
STANDARD = {"distribution": "normal", "mean": 0, "sigma": 1}
SEAM = "where(s > 2, where(0.3 < x < 0.302, 1e-3, 1), 1)"


@pytest.mark.parametrize("method", [{}, {"method": "uniform"}], ids=["default", "uniform"])
@pytest.mark.parametrize(
    ("number", "coefficient", "event", "chance", "deviation"),
    [
        # The flow is 1/(0.1 + 0.9 s).
        (NEAR_A_NODE, "where(x < s, 1, 10)", "flow > 1.835", (1 / 1.835 - 0.541) / 0.018, 0.01718),
        # In the seam's samples it is 1/2.998.
        (STANDARD, SEAM, "flow < 0.5", 0.02275, 0.09937),
        (SMOOTH | {"sigma": 1, "correlation_length": 1e6}, SEAM, "flow < 0.5", 0.02275, 0.09937),
    ],
    ids=["an interface that snaps", "a rare seam", "a field's rare seam"],
)
def test_jumps_that_all_coarse_levels_misplace_are_found(
    tmp_path, method, number, coefficient, event, chance, deviation
):
    quantities = FLOW | {"event": {"formula": event}}
    study = deterministic(1, 4, seed=1, fields={"s": number}, pde={"coefficient": coefficient})
    table = {"estimator": "mlqmc", "target": "event", "tolerance": 0.01, "field_samples": 0}
    found = run_with_cures(estimate(study, quantities, **table, **method), tmp_path)[-1]
    assert found["converged"]
    low, high = found["quantities"]["event"]["ci"]
    assert low < chance < high
    # The audit cannot rule out rarer values of 1/a than the seam's, and may give no interval.
    if (interval := found["quantities"]["flow"]["standard_deviation_ci"]) or coefficient != SEAM:
        assert interval[0] < deviation < interval[1]


def test_the_deviation_allows_for_a_rare_value(tmp_path):
    fields = {"s": STANDARD, "c": S | {"low": 0.99, "high": 1.01}}
    study = column(fields=fields, pde={"coefficient": "c*where(s > 4, 30, 1)"}, samples=256)
    low, high = run(study, tmp_path)["quantities"]["flow"]["standard_deviation_ci"]
    assert low < 29 * stats.norm.sf(4) ** 0.5 < high


@pytest.mark.parametrize(("samples", "unit"), [(2, 1), (256, 1e100)])
def test_the_deviation_of_two_samples_has_no_interval_and_a_huge_one_has(tmp_path, samples, unit):
    study = column(pde={"coefficient": f"{unit}*s"}, samples=samples)
    interval = run(study, tmp_path)["quantities"]["flow"]["standard_deviation_ci"]
    assert interval is None if samples == 2 else interval[0] < unit / 3**0.5 < interval[1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"s": S | {"distribution": "unifrom"}}, "fields.s: .*'unifrom'.*uniform"),
        ({"s": S | {"sigma": 1}}, "takes the keys low, high, but has sigma, low, high"),
        (
            {"s": {"distribution": "lognormal", "mean": 1, "sigma": 1}},
            "takes the keys median, sigma",
        ),
        ({"s": S | {"low": 3}}, "low must be less than high"),
        ({"s": S | {"distribution": "loguniform", "low": 0}}, "low must be positive"),
        ({"s": S | {"distribution": "triangular", "mode": 4}}, "mode must lie between"),
        (levy(process="poisson", intensity="t")["fields"], "fields.L: .*'t'"),
        (levy(process="poisson", intensity="W")["fields"], "fields.L: .*'W'"),
        (levy(process="poisson", intensity="-s")["fields"], "intensity must be positive"),
        (levy(process="poison", intensity="s")["fields"], "poisson"),
        (levy(mean="t", process="poisson", intensity=1)["fields"], "fields.W: mean: .*'t'"),
    ],
)
def test_bad_numbers_are_refused(fields, message):
    with pytest.raises(gslf_uq.InputError, match=message):
        gslf_uq.load(column(fields=fields))
