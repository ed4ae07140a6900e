"""No interval is printed that the samples cannot stand by, and the printed cure works."""

import numpy as np
import pytest
from cases import deterministic, estimate, run, run_with_cures, unit_box
from scipy import stats

from gslf_uq.montecarlo.estimators.bias import SLOWEST, extrapolate, is_stalled
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.mlmc import TermSamples, combine
from gslf_uq.montecarlo.statistics import summarise


def lognormal_flow(sigma, samples=None, formulas=None, **table):
    """The flow is exp(σZ), since the field is flat."""
    flat = {"covariance": "squared_exponential", "sigma": sigma, "correlation_length": 1e6}
    study = deterministic(1, 1, fields={"W": flat}, pde={"coefficient": "exp(W)"})
    derived = {name: {"formula": text} for name, text in (formulas or {}).items()}
    study = estimate(study, {"flow": {"flux": "right"}} | derived, field_samples=0, **table)
    return study | ({"samples": samples} if samples else {})


def holds(results, name, exact):
    low, high = results["quantities"][name]["ci"]
    return low <= exact <= high


def test_a_first_difference_near_0_does_not_hide_the_later_ones():
    means, errors = np.array([0.0, 1, 1, 1]), np.zeros(4)
    assert extrapolate(means, errors).size > 1
    assert is_stalled(means, errors, 0)


def test_differences_are_stalled_only_if_they_clearly_fail_to_fall():
    growing = np.array([1.0, 2, 4])
    assert is_stalled(growing, np.full(3, 0.1), 0)
    assert not is_stalled(growing, np.full(3, 2.0), 0)
    assert not is_stalled(growing[::-1], np.zeros(3), 0)


def test_a_probability_stays_within_0_and_1():
    none, one = np.zeros(100), np.eye(100)[0]
    terms = [TermSamples(none, none, none + 1), TermSamples(none, one, none + 2)]
    found = combine(terms, side_information=SideInformation(0, 1, is_event=True, surprise=1))
    # No hit in 100 leaves Clopper and Pearson's 3.6% open. At most, the interval adds two parts:
    # Student's, for the one hit seen and one unseen in each term; and all further differences, if
    # the one that is known lies at the end of its own interval and they fall at the slowest rate.
    sampling = stats.t.ppf(0.975, 2) * 3**0.5 / 100
    bias = (0.01 + 1.96 * 2**0.5 / 100) / (2**SLOWEST - 1)
    assert found.mean == found.ci[0] == 0
    assert 1 - 0.025 ** (1 / 100) < found.ci[1] < sampling + bias < 0.2


def test_the_formula_tells_what_a_quantity_that_was_always_0_may_be(tmp_path):
    formulas = {
        "flood": "flow > 50",
        "damage": "1e6*flood",
        "loss": "where(flow > 50, 1e3*flow, 0)",
        "excess": "max(flow - 50, 0)",
    }
    results = run(lognormal_flow(1, 300, formulas), tmp_path)
    chance, beyond = stats.norm.sf(np.log(50)), np.exp(0.5) * stats.norm.sf(np.log(50) - 1)
    exact = [chance, 1e6 * chance, 1e3 * beyond, beyond - 50 * chance]
    for name, value in zip(formulas, exact, strict=True):
        assert results["quantities"][name]["mean"] == 0
        assert holds(results, name, value)
    assert results["quantities"]["damage"]["ci"] == pytest.approx(
        [0, 1e6 * (1 - 0.025 ** (1 / 300))]
    )


def test_a_function_that_was_always_0_is_no_probability(tmp_path):
    study = lognormal_flow(1, 50)
    study["quantities"]["damage"] = lambda u, a: 1e6 * (a.x.array[0] > 1e3)
    results = run(study, tmp_path)
    assert not results["converged"] and results["quantities"]["damage"]["ci"] is None
    assert "damage was 0 in all 50 samples" in results["doubts"][0]["cause"]


def test_a_source_that_no_sample_has_met_is_not_taken_for_none(tmp_path):
    study = lognormal_flow(1, 100)
    study["pde"] = {"coefficient": 1, "source": "2e4*(W > 3)"}
    first, *_, cured = run_with_cures(study, tmp_path)
    assert first["quantities"]["flow"]["ci"] is None
    assert cured["converged"] and holds(cured, "flow", 1 + 1e4 * stats.norm.sf(3))


def test_a_heavy_tail_gets_no_interval_until_there_are_enough_samples(tmp_path):
    first, *_, cured = run_with_cures(lognormal_flow(2, 100, {"log": "log(flow)"}), tmp_path)
    assert first["quantities"]["flow"]["ci"] is None and "tail of flow" in first["notes"][0]
    assert first["quantities"]["log"]["ci"] is not None
    assert cured["converged"] and holds(cured, "flow", np.exp(2))


def test_mlmc_samples_on_until_it_knows_the_tail(tmp_path):
    results = run(lognormal_flow(2, estimator="mlmc", target="flow", tolerance=3), tmp_path)
    assert results["converged"] and holds(results, "flow", np.exp(2))
    assert results["levels"][0]["samples"] > 1000


def test_an_infinite_mean_is_named(tmp_path):
    results = run(lognormal_flow(1, 2000, {"time": "1/log(flow)^2"}), tmp_path)
    (doubt,) = results["doubts"]
    assert doubt["quantities"] == ["time"] and "may be infinite" in doubt["cause"]
    assert holds(results, "flow", np.exp(0.5))


def test_a_head_that_diverges_is_recognised_by_its_differences(tmp_path):
    study = deterministic(pde={"coefficient": 1, "source": 1})
    quantities = {"head": {"average": "all"}, "finest": lambda u: np.log(len(u.x.array))}
    table = {"estimator": "mlmc", "target": "head", "tolerance": 0.01, "max_level": 6}
    results = run(estimate(study, quantities, **table), tmp_path)
    assert not results["converged"] and results["quantities"]["finest"]["ci"] is None
    assert "differences of finest do not fall" in results["doubts"][0]["cause"]
    assert holds(results, "head", 7 / 12)


@pytest.mark.parametrize("count", [10, 100, 1000])
def test_summarise_warns_of_a_heavy_tail(count):
    with pytest.warns(UserWarning, match="too few for the tail"):
        summarise(np.random.default_rng(0).lognormal(0, 3, count))


RARE = stats.norm.sf(4)
TAIL = np.linspace(2, 9, 7001)


@pytest.mark.parametrize(
    ("tables", "exact"),
    [
        ({"pde": {"coefficient": "where((x < 0.25)*(V < 4), 1e-7, 1)"}}, RARE + 4e-7),
        (
            {"boundary": {"left": {"dirichlet": "301 + 1e5*(V > 4)"}, "right": {"dirichlet": 300}}},
            1 + 1e5 * RARE,
        ),
        (
            {"pde": {"coefficient": 1, "source": "1e9*(V > 4)*(abs(x - 0.5) < 1e-4)"}},
            1 + 1e5 * RARE,
        ),
        (
            {"pde": {"coefficient": "1 + 1e5*(1 + tanh(20*(V - 4)))"}},
            1 + 1e5 * np.trapezoid((1 + np.tanh(20 * (TAIL - 4))) * stats.norm.pdf(TAIL), TAIL),
        ),
    ],
    ids=["breach", "flood", "leak", "no branch"],
)
def test_an_extreme_that_no_sample_has_met_is_in_the_interval(tables, exact, tmp_path):
    fields = {"V": {"covariance": "squared_exponential", "sigma": 1, "correlation_length": 1e6}}
    fields["W"] = fields["V"] | {"sigma": 0.01}
    study = deterministic(1, 4, fields=fields, samples=50) | tables
    study["pde"] = study["pde"] | {"coefficient": f"exp(W)*({study['pde']['coefficient']})"}
    results = run(estimate(study, {"flow": {"flux": "right"}}, field_samples=0), tmp_path)
    flow = results["quantities"]["flow"]
    assert flow["mean"] < exact / 2
    assert flow["ci"] is None or exact < flow["ci"][1] < 10 * exact
    assert any("too rare" in note for note in results["notes"])


def test_a_very_rare_jump_of_a_levy_process_is_not_taken_for_none(tmp_path):
    study = lognormal_flow(1, 100)
    levy = {"process": "poisson", "intensity": 2e-6}
    study["fields"]["L"] = {"levy": levy, "gaussian": "W", "transform": "1 + 0*w"}
    study["pde"] = {"coefficient": 1, "source": "1 + 1e7*L"}
    results = run(study, tmp_path)
    assert results["quantities"]["flow"]["ci"] is None
    assert "About 95% of the mean of the source" in results["doubts"][0]["cause"]


def test_a_comparison_that_no_level_has_flipped_allows_for_the_bias_of_its_input(tmp_path):
    # The first levels give heads of 0.0625, 0.0703 and 0.0728, and the limit is 0.0737.
    study = lognormal_flow(1e-4, None)
    study |= {"domain": unit_box(2, 2), "boundary": {"all": {"dirichlet": 0}}}
    study["pde"]["source"] = 1
    quantities = {"head": {"point": [0.5, 0.5]}, "high": {"formula": "head > 0.0731"}}
    table = {"estimator": "mlmc", "target": "high", "tolerance": 0.05, "field_samples": 0}
    results = run(estimate(study, quantities, **table), tmp_path)
    assert results["converged"] and results["quantities"]["high"]["mean"] == pytest.approx(1)
