"""`qmc`, `mlqmc`, relative tolerances and distributions, in whole runs."""

import csv
import math
import re

import pytest
from cases import ROOT, SMOOTH, deterministic, estimate, jumping, numbers, run
from scipy import stats

import gslf_uq
from gslf_uq.montecarlo.running import progress
from gslf_uq.montecarlo.store import SampleStore

RAIN = {"distribution": "lognormal", "median": 3e-8, "sigma": 0.5}
# Between two drains, u = f x(1 − x)/2, whose mean is f/12.
MOUND = estimate(
    deterministic(
        1,
        fields={"f": RAIN},
        pde={"coefficient": 1, "source": "f"},
        boundary={"all": {"dirichlet": 0}},
    ),
    {"head": {"average": "all"}},
    estimator="mlqmc",
    target="head",
    relative_tolerance=0.01,
)
HEAD = stats.lognorm(0.5, scale=3e-8 / 12)


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
def test_a_relative_tolerance_is_met_and_the_distribution_is_right(tmp_path, estimator):
    results = run(MOUND, tmp_path, estimate__estimator=estimator)
    head = results["quantities"]["head"]
    assert results["converged"] and results["relative_tolerance"] == 0.01
    assert results["tolerance"] == pytest.approx(0.01 * head["mean"], rel=1e-9, abs=0)
    assert 0.3 * results["tolerance"] < results["rmse"] <= results["tolerance"]
    # Level 1 is a quarter short of these.
    pairs = [(head["ci"], HEAD.mean()), (head["standard_deviation_ci"], HEAD.std())]
    pairs += [(head["quantiles_ci"][str(p)], HEAD.ppf(p)) for p in (0.1, 0.5, 0.9)]
    for (low, high), exact in pairs:
        assert abs((low + high) / 2 - exact) < 0.75 * (high - low)
        assert high - low < (0.6 if exact == HEAD.std() else 0.15) * exact
    assert head["percentiles"][29] == pytest.approx(HEAD.ppf(0.3), rel=0.05, abs=0)
    assert numbers(gslf_uq.report(tmp_path)) == numbers(results)
    assert (tmp_path / "plots/distributions.png").exists()
    row = list(csv.DictReader((tmp_path / "quantiles.csv").open()))[1]
    assert [float(row["ci_low"]), float(row["ci_high"])] == head["quantiles_ci"]["0.1"]


def test_a_tighter_tolerance_extends_a_run_to_the_results_of_a_fresh_one(tmp_path):
    loose = run(MOUND, tmp_path / "a", estimate__tolerance=1e-10)
    stored = SampleStore(tmp_path / "a").indices()
    times = SampleStore(tmp_path / "a").scalars(stored)["seconds"]
    tight = run(MOUND, tmp_path / "a", estimate__relative_tolerance=0.002)
    assert tight["samples"] > loose["samples"] and loose["relative_tolerance"] is None
    assert (SampleStore(tmp_path / "a").scalars(stored)["seconds"] == times).all()
    assert numbers(tight) == numbers(run(MOUND, tmp_path / "b", estimate__relative_tolerance=0.002))


def test_a_mean_of_zero_ends_a_relative_run_with_a_cure(tmp_path):
    normal = {"distribution": "normal", "mean": 0, "sigma": 1}
    settings = {"fields__f": normal, "estimate__estimator": "mlmc", "estimate__effort": 0.1}
    results = run(MOUND, tmp_path, **settings)
    (doubt,) = results["doubts"]
    assert not results["converged"] and "cannot be told from 0" in doubt["cause"]
    assert run(MOUND, tmp_path, **settings, **doubt["settings"])["converged"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"tolerance": 1}, "not both"),
        ({"relative_tolerance": None}, "needs the key 'tolerance', or 'relative_tolerance'"),
        ({"relative_tolerance": 5}, "relative_tolerance: should be less than 1"),
        ({"estimator": "qmc"}, "'qmc' needs the key 'level'"),
    ],
)
def test_bad_tolerances_are_refused(table, message):
    with pytest.raises(gslf_uq.InputError, match=message):
        gslf_uq.load(MOUND | {"estimate": MOUND["estimate"] | table})


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {
            "W2": {
                "covariance": "exponential",
                "sigma": 0.5,
                "correlation_length": 0.7,
                "grid_step": 1 / 16,
            }
        },
        {"W2": SMOOTH | {"terms": 20, "grid_step": 0.1}},
    ],
    ids=["low rank", "circulant", "series"],
)
def test_sobol_points_agree_with_independent_samples_and_err_less(tmp_path, fields):
    study = estimate(
        jumping(samples=4096), {"flow": {"flux": "right"}}, method="fitted", field_samples=0
    )
    study["fields"] = study["fields"] | fields
    plain, even = (
        run(study, tmp_path / name, estimate__estimator=name)["quantities"]["flow"]
        for name in ("mc", "qmc")
    )
    assert even["standard_error"] < 0.6 * plain["standard_error"]
    assert abs(even["mean"] - plain["mean"]) < 3.5 * math.hypot(
        even["standard_error"], plain["standard_error"]
    )
    assert even["standard_deviation"] == pytest.approx(plain["standard_deviation"], rel=0.1)


def test_one_display_follows_a_whole_multilevel_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0)
    gslf_uq.run(MOUND, tmp_path, overrides={"estimate.relative_tolerance": 1e-3}, pictures=False)
    lines = capsys.readouterr().err.splitlines()
    found = [
        re.match(r"head \S+, error (\S+) of (\S+): (\d+).* after .*left", line) for line in lines
    ]
    errors, tolerances, counts = zip(*(map(float, m.groups()) for m in found if m), strict=True)
    assert errors[0] > 2 * errors[-1] and sorted(counts) == list(counts)
    assert tolerances[-1] == pytest.approx(1e-3 * HEAD.mean(), rel=0.05, abs=0)


def test_the_cookies_problem_has_its_published_value(tmp_path):
    quick = {"estimate__relative_tolerance": 0.003, "estimate__field_samples": 0}
    results = run(ROOT / "studies/cookies.toml", tmp_path, **quick)
    low, high = results["quantities"]["integral"]["ci"]
    assert results["converged"] and 0.0635 < low < 0.06420 < high < 0.0649
