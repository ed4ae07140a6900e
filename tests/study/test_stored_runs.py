"""Runs stored by earlier releases open and resume. Never regenerate them; add a folder per format.

Each was cut off in the middle of a record, and has its study beside its samples.
"""

import shutil

import numpy as np
import pytest
from cases import ROOT, run

import gslf_uq
from gslf_uq.montecarlo.store import SampleStore

WHOLE_RECORDS = {"format-1/convergence": 4, "format-1/estimate": 74}


@pytest.fixture(params=WHOLE_RECORDS)
def stored(request, tmp_path):
    source = ROOT / "tests/stored_runs" / request.param
    return shutil.copytree(source, tmp_path / "stored"), WHOLE_RECORDS[request.param]


def headline(results):
    if results["kind"] == "estimate":
        return [value for q in results["quantities"].values() for value in (q["mean"], *q["ci"])]
    return [row["rmse"] for method in results["methods"].values() for row in method["levels"]]


def test_a_stored_run_opens_whole(stored):
    folder, count = stored
    assert len(SampleStore(folder).indices()) == count
    results = gslf_uq.report(folder)
    assert not results["complete"]
    assert results["samples"] > 0
    assert (folder / "report.html").is_file()


def test_a_stored_run_resumes_to_the_results_of_a_fresh_one(stored, tmp_path):
    folder, count = stored
    (old,) = (folder / "samples").glob("*.records")
    before = old.read_bytes()
    resumed, fresh = (run(folder / "study.toml", out) for out in (folder, tmp_path / "fresh"))
    assert resumed["complete"]
    assert resumed["samples"] == fresh["samples"]
    # The stored samples come from another machine, so rounding differs.
    np.testing.assert_allclose(headline(resumed), headline(fresh), rtol=1e-6)

    assert old.read_bytes() == before
    total = len(SampleStore(folder).indices())
    old.unlink()
    assert len(SampleStore(folder).indices()) == total - count
