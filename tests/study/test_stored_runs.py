"""Runs stored by earlier releases open and resume. Never regenerate them; add a folder per format.

Each has its study beside its samples. The means here are those that its own release printed.
"""

import shutil

import numpy as np
import pytest
from cases import ROOT, run

import gslf_uq
from gslf_uq.fields.seeds import Seeds
from gslf_uq.montecarlo.store import SampleStore

# These were cut off in the middle of a record.
WHOLE_RECORDS = {"format-1/convergence": 4, "format-1/estimate": 74}


def copied(name, tmp_path):
    return shutil.copytree(ROOT / "tests/stored_runs" / name, tmp_path / "stored")


def outflow(results):
    return results["samples"], pytest.approx(results["quantities"]["outflow"]["mean"], rel=1e-9)


@pytest.fixture(params=WHOLE_RECORDS)
def stored(request, tmp_path):
    return copied(request.param, tmp_path), WHOLE_RECORDS[request.param]


@pytest.fixture
def released_seeds(monkeypatch):
    """Fresh runs then draw the samples that the releases drew."""
    monkeypatch.setattr("gslf_uq.compat.stored_runs.seeding", lambda _: Seeds)


def headline(results):
    if results["kind"] == "estimate":
        return [value for q in results["quantities"].values() for value in (q["mean"], *q["ci"])]
    return [row["rmse"] for method in results["methods"].values() for row in method["levels"]]


def alike(first, second, indices):
    """For each sample, whether two folders hold the same numbers, up to the solver's tolerance."""
    ours, theirs = (SampleStore(folder).scalars(indices) for folder in (first, second))
    names = [name for name in ours if not name.endswith("seconds")]
    return np.all([np.isclose(ours[name], theirs[name], 1e-6, 0, True) for name in names], axis=0)


def test_a_stored_run_opens_whole(stored):
    folder, count = stored
    assert len(SampleStore(folder).indices()) == count
    results = gslf_uq.report(folder)
    assert not results["complete"]
    assert results["samples"] > 0
    assert (folder / "report.html").is_file()


def test_a_stored_run_resumes_to_the_results_of_a_fresh_one(stored, tmp_path, released_seeds):
    folder, count = stored
    (old,) = (folder / "samples").glob("*.records")
    before, kept = old.read_bytes(), SampleStore(folder).indices()
    resumed, fresh = (run(folder / "study.toml", out) for out in (folder, tmp_path / "fresh"))
    assert resumed["complete"]
    assert resumed["samples"] == fresh["samples"]
    added = np.setdiff1d(SampleStore(folder).indices(), kept)
    assert all(alike(folder, tmp_path / "fresh", part).all() for part in (kept, added))
    np.testing.assert_allclose(headline(resumed), headline(fresh), rtol=1e-6)

    assert old.read_bytes() == before
    total = len(SampleStore(folder).indices())
    old.unlink()
    assert len(SampleStore(folder).indices()) == total - count


def test_a_finished_run_keeps_its_answer_and_is_audited_when_run_again(tmp_path):
    folder = copied("format-1/finished", tmp_path)
    reported, again = gslf_uq.report(folder), run(folder / "study.toml", folder)
    for results in (reported, again):
        assert results["converged"] and outflow(results) == (704, 2.397251413741366)
    assert [any("without an audit" in n for n in r["notes"]) for r in (reported, again)] == [1, 0]


def test_wrong_samples_are_kept_and_never_mixed_with_corrected_ones(tmp_path):
    folder = copied("format-1/narrow_source", tmp_path)
    before = {path: path.read_bytes() for path in folder.glob("samples/*")}
    with pytest.raises(gslf_uq.InputError, match=r"source is too narrow.*another output folder"):
        run(folder / "study.toml", folder, samples=8)
    assert {path: path.read_bytes() for path in folder.glob("samples/*")} == before
    assert outflow(gslf_uq.report(folder)) == (4, 12.5)
    assert outflow(run(folder / "study.toml", tmp_path / "new")) == (4, 1)


def test_a_run_that_was_cut_where_no_jump_is_used_goes_on_in_its_own_way(tmp_path):
    folder = copied("format-1/idle_jumps", tmp_path)
    kept = SampleStore(folder).scalars(range(6))["fine/outflow"]
    results = run(folder / "study.toml", folder, samples=10)
    added = SampleStore(folder).scalars(range(6, 10))
    # The release's own. Cuts where a jump is used, and only there, cost less in each sample.
    assert added["cost"].tolist() == [602, 606, 677, 541]
    released = [1.4766632702187, 1.6947308444685, 1.6971655610634, 1.0295312862914]
    np.testing.assert_allclose(added["fine/outflow"], released, 1e-9)
    assert outflow(results) == (10, np.mean([*kept, *added["fine/outflow"]]))


def test_released_seeds_give_the_released_samples_also_in_batches(tmp_path, released_seeds):
    folder = copied("format-1/finished", tmp_path)
    run(folder / "study.toml", tmp_path / "fresh")
    old, new = SampleStore(folder), SampleStore(tmp_path / "fresh")
    indices = np.intersect1d(old.indices(), new.indices())
    assert len(indices) > 500
    fresh = new.scalars(indices)
    for name, values in old.scalars(indices).items():
        assert name == "seconds" or np.allclose(fresh[name], values, 1e-9, 0, True)


def test_sobol_points_keep_their_places_in_the_noise(tmp_path, released_seeds):
    folder = copied("format-1/sobol", tmp_path)
    for results in (gslf_uq.report(folder), run(folder / "study.toml", tmp_path / "fresh")):
        assert outflow(results) == (32, 3.1409050107126895)
