"""The tutorial `site`, from its table to its probability."""

import math
import re
import tomllib

import pytest
from cases import ROOT, run

from gslf_uq.cli import examples
from gslf_uq.cli.table_fit import fit_table
from gslf_uq.output.fit_summary import field_table


def test_the_study_has_the_field_that_its_boreholes_give(tmp_path):
    study, boreholes, _ = examples.copy("site", tmp_path)
    printed = field_table(fit_table(boreholes, ["east", "north"], "K m/d", log=True, nu=1.5))
    fitted, shipped = (tomllib.loads(t)["fields"]["lnK"] for t in (printed, study.read_text()))
    assert fitted.pop("covariance") == shipped.pop("covariance")
    assert fitted.pop("data")["noise"] == pytest.approx(shipped.pop("data")["noise"], rel=2e-3)
    assert fitted == pytest.approx(shipped, rel=2e-3)


def test_a_loose_run_agrees_with_the_manual(tmp_path):
    study, *_ = examples.copy("site", tmp_path)
    results = run(study, tmp_path / "out", estimate__tolerance=0.1, estimate__field_samples=0)
    stated = re.search(
        r"^in_ten_years +([\d.]+)", (ROOT / "docs/tutorial/site.md").read_text(), re.MULTILINE
    )
    low, high = results["quantities"]["in_ten_years"]["ci"]
    assert results["converged"] and low < float(stated[1]) < high
    flows = {term["kind"]: term["inflow"] for term in results["water_balance"]["terms"]}
    # The mean of the lognormal recharge, on 6 km².
    assert flows["source"] == pytest.approx(5e-4 * math.exp(0.3**2 / 2) * 6e6, rel=0.01)
