"""The gallery's studies run at a small size, and the other shipped ones can be solved."""

import math
import re
import runpy

import pytest
from cases import ROOT, run

import gslf_uq
from gslf_uq.cli import examples

SHOWN = re.findall(r"`gslf-uq new (\w+)`", (ROOT / "docs/tutorial/gallery.md").read_text())
# test_command_line.py, study/test_site.py and study/test_sobol_estimates.py run these.
RUN_ELSEWHERE = {"throughflow", "site", "cookies"}
FEW = {"samples": 3, "estimate.estimator": "mc", "estimate.level": 1, "estimate.field_samples": 0}
VAGUE = {"posterior.level": 1, "posterior.particles": 256, "posterior.effort": 0.1}
SMALL = {
    "site_heads": VAGUE
    | {"observations.heads.noise": 1, "fields.lnK.grid_step": 200, "domain.cells": [12, 8]},
    "calibration": VAGUE | {"observations.heads.noise": 0.2},
    "dam": FEW,
    "aquifer": FEW,
    "unconfined": FEW,
    "contrast_fitted": {"samples": 2, "convergence.levels": 2, "convergence.reference_level": 4},
    "rare": {
        "estimate.level": 1,
        "estimate.relative_tolerance": 0.9,
        "quantities.too_high.formula": "head > 0.515",
    },
}


def test_the_gallery_shows_the_studies_that_are_run():
    assert sorted(SHOWN) == sorted([*SMALL, *RUN_ELSEWHERE])


@pytest.mark.parametrize("name", SMALL)
def test_a_study_of_the_gallery_runs(name, tmp_path):
    study, *_ = examples.copy(name, tmp_path)
    results = run(study, tmp_path / "out", **SMALL[name])
    assert results["complete"]
    if results["kind"] == "convergence":
        assert all(method["rate_h"] > 0 for method in results["methods"].values())
    else:
        assert all(math.isfinite(quantity["mean"]) for quantity in results["quantities"].values())
    if balance := results["water_balance"]:
        assert abs(balance["imbalance"]) < 1e-9 * max(term["inflow"] for term in balance["terms"])


def test_the_subordinated_field_has_a_median_flow_of_one(tmp_path):
    study = runpy.run_path(str(ROOT / "examples/subordinated_field.py"))["study"]
    plain = {"estimator": "mc", "method": "fitted", "level": 2}
    found = run(study | {"estimate": plain, "samples": 100}, tmp_path)["quantities"]["log_flow"]
    assert abs(found["mean"]) < 4 * found["standard_error"] < 0.4


# Those with a function of their own are in tests/user_pde.
OTHERS = [
    path
    for path in sorted((ROOT / "studies").glob("*.toml"))
    if path.stem not in SHOWN and not path.with_suffix(".py").exists()
]


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.stem)
def test_every_other_shipped_study_can_be_solved(path):
    solution = gslf_uq.load(path).solve(0, 1, "fitted")
    # None of these has a sink, so the lowest head is on the boundary.
    assert solution.values.min() == pytest.approx(solution.data.dirichlet.min(), abs=1e-2)
