"""Posteriors against closed forms and importance sampling, and what makes a run doubt its own."""

import json
import signal
import sys

import launch
import numpy as np
import pytest
import pyvista
from cases import numbers, run
from equations import flow_through
from scipy import special, stats
from sequential import NORMAL, PLACES, exact_posterior, layered, random_source, write_heads

import gslf_uq
from gslf_uq import InputError, SampleError
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import replay

HEADS = np.array([0.031, 0.062, 0.049, -0.007])
SMALL = {"level": 1, "particles": 256, "field_samples": 0}


def holds(interval, value):
    """Within 1.5 half-widths, as one 95% interval in twenty misses. The benchmarks count those."""
    return abs(value - np.mean(interval)) <= 0.75 * np.ptp(interval)


def one_number(value, noise, coefficient="exp(k)", **tables):
    """The flow is the coefficient."""
    return {
        "kind": "posterior",
        "domain": {"box": [[0], [1]], "cells": [2]},
        "fields": {"k": NORMAL},
        "pde": {"coefficient": coefficient},
        "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
        "quantities": {"flow": {"flux": "right"}, "ln": {"formula": "log(flow)"}},
        "observations": {"ln": {"value": value, "noise": noise}},
        "posterior": SMALL,
    } | tables


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linear")
    return run(random_source(folder, HEADS), folder / "out"), folder / "out"


def test_a_linear_gaussian_problem_has_its_closed_form(linear):
    results, (mean, deviation, evidence) = linear[0], exact_posterior(HEADS)
    found = results["quantities"]["outflow"]
    assert results["converged"] and [*results["quantities"]] == ["outflow"]
    assert holds(found["ci"], mean) and np.ptp(found["ci"]) < 0.4 * deviation
    assert holds(found["standard_deviation_ci"], deviation)
    assert holds(found["quantiles_ci"]["0.95"], mean + 1.645 * deviation)
    assert holds(results["log_evidence_ci"], evidence) and np.ptp(results["log_evidence_ci"]) < 1
    assert holds(found["prior"]["ci"], 0) and found["prior"]["standard_deviation"] > 5 * deviation


def test_the_mean_fields_are_the_posteriors_and_the_report_needs_the_store_alone(linear):
    results, folder = linear
    fields = pyvista.read(folder / "paraview/statistics.vtu")
    at = np.abs(fields.points[:, :1] - PLACES).argmin(axis=0)
    simulated = [each["simulated"] for each in results["observations"]]
    assert fields["solution_mean"][at] == pytest.approx(simulated, abs=1e-3)
    assert simulated == pytest.approx(HEADS, abs=0.006)
    assert fields["solution_std"][at].max() < 0.005 and fields["W_std"].min() < 0.6
    assert numbers(gslf_uq.report(folder)) == numbers(results)
    assert (folder / "plots/observations.png").exists() and (folder / "evidence.csv").exists()


def test_a_gslf_and_its_intensity_match_importance_sampling(tmp_path):
    observed = {"flow": (4.0, 0.5), "near": (0.8, 0.04), "middle": (0.6, 0.04)}
    run(layered(samples=16_000, seed=5), tmp_path / "prior")
    prior = SampleStore(tmp_path / "prior").scalars(range(16_000))
    likelihood = sum(stats.norm(*law).logpdf(prior[f"fine/{n}"]) for n, law in observed.items())
    weights = special.softmax(likelihood)
    tables = {name: {"value": value, "noise": noise} for name, (value, noise) in observed.items()}
    results = run(layered(kind="posterior", observations=tables), tmp_path / "posterior")
    assert results["converged"]
    for name, key in ("rate", "number/rate"), ("far", "fine/far"):
        found, mean = results["quantities"][name], weights @ prior[key]
        error = np.hypot(found["standard_error"], np.linalg.norm(weights * (prior[key] - mean)))
        deviation = np.sqrt(weights @ (prior[key] - mean) ** 2)
        assert abs(found["mean"] - mean) < 3 * error < 0.3 * deviation
        assert found["standard_deviation"] == pytest.approx(deviation, rel=0.12)
    evidence = special.logsumexp(likelihood) - np.log(16_000)
    assert holds(results["log_evidence_ci"], evidence) and np.ptp(results["log_evidence_ci"]) < 0.6


def test_a_conditioned_field_is_the_prior(tmp_path):
    """Observing the flow through a lognormal layer of one cell is observing the field there."""
    hole = write_heads(tmp_path / "holes.csv", [0.1], [1.0])
    field = {
        "covariance": "matern",
        "nu": 0.5,
        "sigma": 1,
        "correlation_length": 2**0.5,
        "data": hole,
    }
    study = one_number(0.2, 0.5, "1", fields={"W": field})
    study["boundary"] = {"left": {"dirichlet": 0}, "right": {"dirichlet": "W"}}
    study["quantities"] = {"ln": {"point": [1]}}
    mean, variance = np.exp(-0.9), 1 - np.exp(-1.8)
    results = run(study, tmp_path / "out", posterior__particles=1000)
    exact = mean + variance / (variance + 0.25) * (0.2 - mean)
    assert holds(results["quantities"]["ln"]["ci"], exact)
    evidence = stats.norm(mean, (variance + 0.25) ** 0.5).logpdf(0.2)
    assert results["log_evidence"] == pytest.approx(evidence, abs=0.06)


def test_heads_of_a_users_function(tmp_path):
    def solve(sample):
        uh, _ = flow_through(sample, sample.coefficient("1"), sample.coefficient("8*k"))
        return {"solution": uh}

    heads = write_heads(tmp_path / "heads.csv", [0.5], [1.5]) | {"noise": 2}  # u(½) = ½ + k
    study = one_number(0, 1, pde={"python": solve}, boundary={}, quantities={})
    results = run(
        study | {"observations": {"heads": heads}}, tmp_path / "out", posterior__effort=0.05
    )
    assert holds(results["quantities"]["k"]["ci"], 0.2)
    assert holds(results["quantities"]["k"]["standard_deviation_ci"], 0.8**0.5)


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (one_number(1.0, 0.01, "1 + 1/(1 + k^2)"), "cannot reach the data, and the run gave up"),
        (one_number(7.0, 0.3), "sigma out in its prior"),
        (one_number(1e60, 1), "cannot reach the data, and the run gave up"),
        (
            one_number(
                4.5,
                0.5,
                "exp(k + 5*(b > 3.5))",
                fields={"k": NORMAL, "b": NORMAL},
                posterior=SMALL | {"particles": 1000},
            ),
            "An extreme of b explains the data too",
        ),
        (
            one_number(0.115, 0.001, pde={"coefficient": 1, "source": "1 + 0.1*k"})
            | {"boundary": {"all": {"dirichlet": 0}}, "quantities": {"ln": {"point": [0.4]}}},
            "not small against the noise",
        ),
    ],
)
def test_a_run_says_what_it_cannot_stand_by(study, cause, tmp_path):
    results = run(study, tmp_path)
    assert not results["converged"] and cause in results["doubts"][0]["cause"]
    assert results["quantities"]["k"]["ci"] is None and results["log_evidence_ci"] is None


def test_a_breach_that_no_particle_has_is_within_the_interval(tmp_path):
    study = one_number(0, 1, "where(b > 3.8, 1e5, 1)", fields={"k": NORMAL, "b": NORMAL})
    results = run(study | {"observations": {"k": {"value": 1, "noise": 1}}}, tmp_path)
    low, high = results["quantities"]["flow"]["ci"]
    assert low < 1 + 1e5 * special.ndtr(-3.8) < high
    assert np.ptp(results["quantities"]["k"]["ci"]) < 0.3


def test_a_posterior_that_rests_on_few_conditioning_particles_says_so(tmp_path):
    hole = write_heads(tmp_path / "hole.csv", [0.0], [2.0]) | {"particles": 1024}
    fields = {
        "W": {"covariance": "squared_exponential", "sigma": 1, "correlation_length": 1},
        "K": {"gaussian": "W", "levels": [0], "values": [1, 2], "data": hole},
    }
    study = one_number(3.3, 0.3, "1", fields=fields, quantities={"ln": {"point": [0]}})
    study["boundary"] = {"left": {"dirichlet": "W"}, "right": {"dirichlet": 0}}
    doubts = run(study, tmp_path / "out", posterior__effort=0.1)["doubts"]
    assert any(doubt["settings"].get("fields.K.data.particles", 0) > 10**4 for doubt in doubts)


def test_hidden_errors_that_agree_add_up(tmp_path):
    """A seam that both levels miss lowers each head by a twelfth of its noise."""
    places, resistance = np.linspace(0.5, 0.51, 100), 1.02
    heads = write_heads(tmp_path / "heads.csv", places, (1 - places) / resistance) | {"noise": 0.12}
    study = one_number(0, 1, "where(0.3 < x < 0.302, 1/11, 1)", observations={"heads": heads})
    study["boundary"] = {"left": {"dirichlet": "1 + k/5"}, "right": {"dirichlet": 0}}
    low, high = run(study, tmp_path / "out", posterior__effort=0.05)["quantities"]["k"]["ci"]
    assert low < 0 < high


def test_populations_that_find_a_needle_by_luck_disagree(tmp_path):
    needle = "exp(3*exp(-((k - 2.5)/0.1)^2))"
    results = run(one_number(3.0, 0.3, needle), tmp_path, posterior__effort=0.05)
    (doubt,) = results["doubts"]
    assert "populations disagree" in doubt["cause"] and results["quantities"]["k"]["ci"] is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observations": {}}, r"needs at least one of \[observations\]"),
        ({"observations": {"flwo": {"value": 1, "noise": 1}}}, "Did you mean 'flow'"),
        ({"observations": {"flow": {"value": 1}}}, "observations.flow.noise: this is missing"),
        ({"observations": {"flow": {"value": 1, "noise": 0}}}, "greater than 0"),
        ({"observations": {"flow": {"value": "head", "noise": 1}}}, "either a number as value"),
        ({"fields": {}, "pde": {"coefficient": 1}}, "nothing random"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        gslf_uq.load(one_number(0, 1) | change)


def test_a_gauge_outside_the_domain_is_named_by_its_row(tmp_path):
    heads = write_heads(tmp_path / "heads.csv", [0.5, 500], [1, 1]) | {"noise": 1}
    with pytest.raises(InputError, match=r"heads.csv, row 3: .*outside the domain"):
        gslf_uq.load(one_number(0, 1, observations={"heads": heads}))


def test_other_observations_are_another_study_but_a_new_formula_is_not(tmp_path):
    first = run(one_number(0.5, 0.5), tmp_path)
    again = run(one_number(0.5, 0.5), tmp_path, quantities__twice={"formula": "2*ln"})
    assert again["quantities"]["twice"]["mean"] == pytest.approx(
        2 * first["quantities"]["ln"]["mean"]
    )
    for other in (
        one_number(0.6, 0.5),
        one_number(0.5, 0.5)
        | {"quantities": {"flow": {"flux": "right"}, "ln": {"formula": "flow"}}},
    ):
        with pytest.raises(InputError, match="different study"):
            run(other, tmp_path)


def test_a_proposal_that_fails_is_replayed(tmp_path):
    study = one_number(-3.0, 0.3, "4.5 + k")
    with pytest.raises(SampleError, match="positive") as failure:
        run(study, tmp_path)
    assert failure.value.index >= 256
    with pytest.raises(SampleError, match="positive"):
        replay(read_study(study), failure.value.index, tmp_path, pictures=False)


def test_two_ranks_resume_a_killed_run_to_the_same_numbers(linear, tmp_path):
    study, out = random_source(tmp_path, HEADS), tmp_path / "out"
    code = f"import gslf_uq; gslf_uq.run({study!r}, {str(out)!r}, pictures=False, quiet=True)"
    with launch.start([sys.executable, "-c", code]) as process:
        launch.wait_until(lambda: sum(f.stat().st_size for f in out.glob("*/*.records")) > 3e6, 120)
        process.send_signal(signal.SIGKILL)
    assert not gslf_uq.report(out)["complete"]
    done = launch.run([sys.executable, "-c", code], ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    assert numbers(json.loads((out / "results.json").read_text())) == numbers(linear[0])
