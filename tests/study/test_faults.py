"""Awkward studies, run as they are written, give their right values or say why not."""

import json
import sys

import launch
import numpy as np
import pytest
from cases import ROOT, run
from scipy import stats

from gslf_uq.output.console import print_results

FLOOD = stats.norm.sf(np.log(20))
# The least and the most that each mean can be. Where they differ, they come from finite volumes,
# from series and parallel bounds, or from long runs on fitted meshes.
RIGHT = {
    "seams": {"flow": (0.45, 0.51)},
    "barrier": {"flow": (1 / 5.995,) * 2},
    "many_jumps": {"outflow": (33.75, 34.45)},
    "long_cells": {"outflow": (0.615, 0.619)},
    "narrow_source": {"outflow": (0.01,) * 2},
    "narrow_inlet": {"outflow": (1,) * 2},
    "layered_mean": {"flow": (np.exp(0.02) / (0.265 + 0.735 / 100),) * 2},
    "rare_loss": {"damage": (1e6 * FLOOD,) * 2, "flood": (FLOOD,) * 2},
    "default_step": {"total": (1,) * 2},
    # The harmonic and the arithmetic mean of the conductivity bound the flow.
    "flat_section": {"outflow": (5e-6 * np.exp(-0.5), 5e-6 * np.exp(0.5))},
    "flat_aquifer": {"outflow": (2.5e-2 * np.exp(-0.5), 2.5e-2 * np.exp(0.5))},
}


@pytest.fixture
def run_here(tmp_path, capsys):
    def results_and_text(name):
        print_results(results := run(ROOT / f"tests/faults/{name}.toml", tmp_path))
        return results, " ".join(capsys.readouterr().out.split())

    return results_and_text


@pytest.mark.parametrize("name", RIGHT)
def test_the_interval_holds_the_right_value(name, run_here):
    results, printed = run_here(name)
    assert results["converged"] and not results["doubts"]
    assert "direct solver took over" not in printed
    for quantity, (least, most) in RIGHT[name].items():
        low, high = results["quantities"][quantity]["ci"]
        assert low <= most and least <= high
        assert high - low < most
    if name in ("seams", "barrier"):
        assert 'The cure is estimate.method = "fitted"' in printed
    if name.startswith("narrow"):
        outflow = results["quantities"]["outflow"]["mean"]
        assert outflow == pytest.approx(RIGHT[name]["outflow"][0], rel=1e-4)


def test_an_infinite_flux_gets_no_interval_although_it_is_not_the_target(tmp_path):
    study = ROOT / "tests/faults/infinite_flux.toml"
    command = [sys.executable, "-m", "gslf_uq", "run", study, "--out", tmp_path, "--no-pictures"]
    done = launch.run(command, ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    flow, head = results["quantities"].values()
    assert not results["converged"] and flow["ci"] is None
    # By symmetry in the diagonal, which swaps the two Dirichlet values.
    assert head["ci"][0] < 0.5 < head["ci"][1]
    for text in (" ".join(done.stdout.split()), (tmp_path / "report.html").read_text()):
        assert "The flux flow is infinite" in text and "(0, 1)" in text


def test_rates_in_h_are_told_from_rates_in_cells(run_here):
    results, printed = run_here("gamma_rate")
    for method in results["methods"].values():
        errors = [level["rmse"] for level in method["levels"]]
        assert method["rate_h"] == pytest.approx(-np.polyfit(range(4), np.log2(errors), 1)[0])
        assert method["rate_h_ci"][0] < method["rate_h"] < method["rate_h_ci"][1]
    uniform, fitted = results["methods"].values()
    assert uniform["rate"] == pytest.approx(uniform["rate_h"])
    assert (uniform["rate_h"], fitted["rate_h"]) == pytest.approx((0.83, 0.84), abs=0.02)
    assert fitted["rate"] > 1.3
    assert "h^rate_h" in printed and "cells^(-rate/2)" in printed
