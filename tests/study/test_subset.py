"""Rare events against closed forms."""

import numpy as np
import pytest
from cases import numbers, run, run_with_cures
from scipy import special, stats
from sequential import NORMAL, resistors

import gslf_uq
from gslf_uq import InputError

LOOSE = {"relative_tolerance": 0.3, "field_samples": 0}


def holds(results, probability):
    """Within 1.5 half-widths, as one 95% interval in twenty misses. The benchmarks count those."""
    ends = np.log(results["quantities"][results["target"]]["ci"])
    return results["converged"] and abs(np.log(probability) - ends.mean()) < 0.75 * np.ptp(ends)


def of_numbers(coefficient, target, names="ab"):
    """The flow is the coefficient."""
    study = resistors(1e-3, target=target, **LOOSE) | {"fields": dict.fromkeys(names, NORMAL)}
    return study | {"pde": {"coefficient": coefficient}, "quantities": {"flow": {"flux": "right"}}}


def test_one_in_a_billion_to_a_tenth(tmp_path):
    results = run(resistors(1e-9), tmp_path)
    flood = results["quantities"]["flood"]
    assert holds(results, 1e-9) and results["rmse"] <= 0.1 * flood["mean"]
    gslf_uq.report(tmp_path)
    assert results["solves"] < 200_000 and (tmp_path / "plots/thresholds.png").exists()
    low, high = results["quantities"]["flow"]["ci"]
    assert low < np.exp(0.5**2 / 2) < high


def test_a_tighter_tolerance_goes_on_and_ends_as_a_fresh_run_does(tmp_path):
    loose = run(resistors(1e-3, **LOOSE), tmp_path / "first")
    tight = [
        run(resistors(1e-3, **LOOSE | {"relative_tolerance": 0.05}), tmp_path / n)
        for n in ("first", "fresh")
    ]
    assert loose["waves"] < tight[0]["waves"] and holds(tight[0], 1e-3)
    assert numbers(tight[0]) == numbers(tight[1]) == numbers(gslf_uq.report(tmp_path / "first"))


@pytest.mark.parametrize(
    ("coefficient", "target", "probability"),
    [
        ("20 + floor(a + b)", "flow >= 25.5", special.ndtr(-6 / 2**0.5)),
        ("1 + max(a - 2.7, 0)", "flow > 2.5", special.ndtr(-4.2)),
        ("exp(a)", "(flow < 0.05) * (b >= 2)", special.ndtr(np.log(0.05)) * special.ndtr(-2)),
        ("1 + a^2", "flow > 17", 2 * special.ndtr(-4)),
        ("exp(a)", "flow > 1", 0.5),
        ("1e-9*exp(a)", "max(flow > 1e-9*exp(4), a + b > 4)", 2.35e-3),
        ("exp(3*a)", "max(flow/exp(9), 1 + (b - 4)/40) > 1", special.ndtr(-3) + special.ndtr(-4)),
        ("4.2 + b", "a > 4.5", special.ndtr(-4.5)),
    ],
    ids=[
        "stairs",
        "plateau",
        "both",
        "two ways",
        "not rare",
        "units",
        "overtaken",
        "probes that fail",
    ],
)
def test_awkward_margins(coefficient, target, probability, tmp_path):
    assert holds(run(of_numbers(coefficient, target), tmp_path), probability)


def test_many_jumps_of_a_gslf(tmp_path):
    """W is all but constant, so the flow counts the jumps until time 1."""
    flat = {"covariance": "squared_exponential", "sigma": 1e-9, "correlation_length": 9, "mean": 1}
    jumps = {"levy": {"process": "poisson", "intensity": 2}, "gaussian": "W", "transform": "abs(w)"}
    study = of_numbers("1 + L", "flow > 8.5") | {"fields": {"W": flat, "L": jumps}}
    assert holds(run(study, tmp_path), stats.poisson(2).sf(7))


def test_a_value_of_a_rough_field_needs_more_than_its_leading_numbers(tmp_path):
    rough = {
        "covariance": "matern",
        "nu": 0.5,
        "sigma": 1,
        "correlation_length": 0.01,
        "grid_step": 2**-9,
    }
    study = of_numbers("1", "flow > 3.7") | {"fields": {"W": rough}}
    study["boundary"] = {"left": {"dirichlet": "W"}, "right": {"dirichlet": 0}}
    assert holds(run(study, tmp_path), special.ndtr(-3.7))


@pytest.mark.parametrize(
    ("coefficient", "target", "cause"),
    [
        ("1 + min(a^2, 4)", "flow > 6", "if it is possible"),
        ("exp(max(a, 40*(b - 3.9)))", "flow > exp(4.8)", "an extreme of b"),
    ],
)
def test_an_event_out_of_reach_gets_no_interval(coefficient, target, cause, tmp_path):
    results = run(of_numbers(coefficient, target), tmp_path, estimate__effort=0.05)
    assert results["quantities"][target]["ci"] is None and not results["converged"]
    assert any(cause in doubt["cause"] for doubt in results["doubts"])


def test_a_series_that_thins_the_tail_is_named(tmp_path):
    """It leaves the mean as it is, and takes half of the probability."""
    short = {"covariance": "exponential", "sigma": 1, "correlation_length": 0.7, "sampler": "kle"}
    study = of_numbers("1", "flow > 4") | {"fields": {"W": short | {"terms": 8}}}
    study["boundary"] = {"left": {"dirichlet": "W"}, "right": {"dirichlet": 0}}
    results = run(study, tmp_path)
    found = results["quantities"]["flow > 4"]
    assert found["mean"] / 0.7 < special.ndtr(-4) < found["ci"][1]
    assert "8 terms" in results["doubts"][0]["cause"]


def test_a_seam_that_only_extreme_samples_feel_is_found(tmp_path):
    study = of_numbers("exp(b/4) * where(0.3 < x < 0.3002, exp(3*a), 1)", "flow < 0.35")
    first, cured = run_with_cures(study, tmp_path)
    assert first["quantities"]["flow < 0.35"]["ci"] is None
    b = np.linspace(-4.19, 6, 2000)
    a = -np.log((np.exp(b / 4) / 0.35 - 0.9998) / 0.0002) / 3
    assert holds(cured, np.trapezoid(stats.norm.pdf(b) * special.ndtr(a), b) + special.ndtr(-4.19))


def test_a_coarse_level_is_named_and_its_cure_holds(tmp_path):
    """u(0.4) = 0.12 f, which two cells take for 0.1 f."""
    study = of_numbers("1", "head > 0.12*14", "a") | {"quantities": {"head": {"point": [0.4]}}}
    study |= {"pde": {"coefficient": 1, "source": "10 + a"}, "boundary": {"all": {"dirichlet": 0}}}
    (doubt,) = run(study, tmp_path / "coarse", estimate__level=2)["doubts"]
    assert "too coarse" in doubt["cause"] and doubt["settings"]["estimate.level"] > 2
    assert holds(run(study, tmp_path / "fine", estimate__level=6), special.ndtr(-4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": "flow"}, "needs a comparison"),
        ({"target": "flwo > 1"}, "estimate.target: .*Did you mean 'flow'"),
        ({"target": "flod"}, "Did you mean 'flood'"),
        ({"relative_tolerance": None, "tolerance": 1e-5}, "needs the key 'relative_tolerance'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        gslf_uq.load(resistors(1e-3, **change))
