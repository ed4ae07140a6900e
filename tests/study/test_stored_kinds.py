"""A run of each kind as release 27de5a6 stored it. Never regenerate these.

`released.json` has what that release reported of the folder, and what it gave on resuming with
the `overrides`. The records are compressed.
"""

import json
import lzma
import shutil

import pytest
from cases import ROOT, run

import gslf_uq
from gslf_uq.montecarlo.store import SampleStore

STORED = ROOT / "tests/stored_runs/format-1-27de5a6"
KINDS = sorted(path.name for path in STORED.iterdir())


def unpacked(kind, tmp_path):
    folder = shutil.copytree(STORED / kind, tmp_path / kind)
    for packed in folder.glob("samples/*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return folder, json.loads((folder / "released.json").read_text())


def headline(results):
    found = {key: results[key] for key in ("samples", "complete", "log_evidence") if key in results}
    for name, quantity in results["quantities"].items():
        found[f"{name}/mean"] = quantity["mean"]
        found |= zip((f"{name}/low", f"{name}/high"), quantity["ci"] or (), strict=False)
    return {key: value for key, value in found.items() if value is not None}


@pytest.mark.parametrize("kind", KINDS)
def test_it_reports_the_released_numbers(kind, tmp_path, monkeypatch):
    folder, released = unpacked(kind, tmp_path)
    monkeypatch.setattr("gslf_uq.output.plots.write_plots", lambda *_: [])
    expected = {key: value for key, value in released["reported"].items() if value is not None}
    assert headline(gslf_uq.report(folder)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_it_goes_on_as_it_did_in_the_release(kind, tmp_path):
    folder, released = unpacked(kind, tmp_path)
    (old,) = folder.glob("samples/*.records")
    before, kept = old.read_bytes(), SampleStore(folder).indices()
    found = headline(run(folder / "study.toml", folder, **released["overrides"]))
    # A run audits the study anew, and a better audit may give other intervals.
    expected = {k: v for k, v in released["resumed"].items() if not k.endswith(("/low", "/high"))}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)

    assert old.read_bytes() == before
    old.unlink()
    added = SampleStore(folder).indices()
    assert not {*kept} & {*added}
    # A finished posterior takes no more particles, but a new formula.
    assert len(added) > 0 or kind == "posterior"


def test_a_released_posterior_resumes_with_a_title_above_its_heads(tmp_path):
    folder, released = unpacked("posterior", tmp_path)
    heads = folder / "heads.csv"
    heads.write_text(f"Gauges in May\n{heads.read_text()}")
    found = run(folder / "study.toml", folder)["quantities"]["k"]["mean"]
    assert found == pytest.approx(released["reported"]["k/mean"], rel=1e-9)
    assert len([*folder.glob("samples/*.records")]) == 1
