"""A quick part of benchmarks/exact: each family of problems, in its share."""

import math

import pytest
import trial
from families import GROUNDWATER_SEEDS, draw
from scipy import stats
from trial import attempt, half_widths, score

SEEDS = [*range(36), *range(GROUNDWATER_SEEDS, GROUNDWATER_SEEDS + 6)]


def test_studies_converge_and_their_intervals_cover():
    trials = [attempt(seed)[0] for seed in SEEDS]
    total = score(trials)
    assert not [t for t in trials if t.raised]
    assert not [t for t in trials if max((t.errors | t.spread_errors).values(), default=0) > 3]
    # The counts that 90% converging and 93% covering reach 19 times in 20.
    assert total.converged >= stats.binom.ppf(0.05, total.problems, 0.9)
    assert total.covered >= stats.binom.ppf(0.05, total.intervals, 0.93)
    assert total.spread_intervals > 20
    assert total.spreads_covered >= stats.binom.ppf(0.05, total.spread_intervals, 0.93)
    assert total.withheld == 0


@pytest.mark.parametrize("seed", [200006, 200334])
def test_quantiles_allow_for_the_steps_that_uniform_meshes_give_a_flow(seed):
    errors = attempt(seed)[0].spread_errors
    assert len(errors) == 4 and max(errors.values()) < 1


def test_errors_are_measured_by_the_half_width_on_their_side():
    assert half_widths(10, (9, 14), 12) == pytest.approx(0.5, rel=1e-4)
    assert half_widths(10, (9, 14), 8) == pytest.approx(2, rel=1e-4)
    assert half_widths(10, (10, 10), 10 + 1e-9) == 0
    assert half_widths(10, (10, 10), 10.001) == math.inf


@pytest.mark.parametrize(("needed", "runs"), [(0, 1), (2, 3), (3, 3)])
def test_cures_add_up_and_are_applied_at_most_twice(monkeypatch, needed, runs):
    def run(study, overrides):
        converged, exact = len(overrides) >= needed, draw(0).exact
        doubt = {"cause": "too coarse", "settings": {f"key{len(overrides)}": 1}}
        quantities = {name: {"mean": 0, "ci": [0, 2 * value]} for name, value in exact.items()}
        return {
            "converged": converged,
            "doubts": [doubt] * (not converged),
            "quantities": quantities,
        }

    monkeypatch.setattr(trial, "_run", run)
    found, results = attempt(0)
    assert len(results) == runs
    assert (found.converged_at_first, found.converged) == (needed == 0, needed < 3)
    assert score([found]).worst == pytest.approx(0.5 * found.converged, rel=1e-4)
