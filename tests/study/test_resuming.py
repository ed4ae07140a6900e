"""What resuming refuses, what it lets pass, and what it computes again."""

import os
import runpy
import shutil
import sys
import textwrap

import launch
import numpy as np
import pytest
from cases import LEFT_TO_RIGHT, SMOOTH, deterministic, estimate, numbers, run

import gslf_uq
from gslf_uq import InputError
from gslf_uq.montecarlo.running.segment import read_frame
from gslf_uq.montecarlo.store import SampleStore

NORMAL = {"distribution": "normal", "mean": 0, "sigma": 0.5}
FLOW = {"flow": {"flux": "right"}}
STUDY = """kind = "estimate"
samples = 40
domain = { box = [[0], [1]], cells = [2] }
fields.k = { distribution = "uniform", low = 0, high = 1 }
pde.python = "mine.py:solve"
estimate = { estimator = "mc", level = 1 }
"""
TOP = "import sys\nfrom pathlib import Path\nimport numpy as np\nhere = Path(__file__).parent\n"
#: By where `peak.txt` is read: the top of the module, and what the rare samples return.
READERS = {
    "sample": ("", "np.loadtxt(here / 'peak.txt')"),
    "import": ("peak = np.loadtxt(here / 'peak.txt')", "peak"),
    "helper": ("from peak_reader import peak", "peak"),
}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("gslf_uq.output.plots.write_plots", lambda *_: [])


def written(folder, top, rare, body=""):
    """Sample 0, which is solved again on resuming, is not among the rare ones."""
    folder.mkdir(exist_ok=True)
    body += f"\nreturn {{'q': float({rare}) if sample.value('k') < 0.1 else 1.0}}"
    code = f"{TOP}{top}\ndef solve(sample):\n{textwrap.indent(body, '    ')}\n"
    (folder / "mine.py").write_text(code)
    (folder / "peak_reader.py").write_text(f"{TOP}peak = np.loadtxt(here / 'peak.txt')")
    (folder / "peak.txt").write_text("5")
    (folder / "mine.toml").write_text(STUDY)
    return folder / "mine.toml"


def values(folder):
    store = SampleStore(folder)
    found = store.scalars(store.indices())["fine/q"]
    assert found[0] == 1
    return {*found}


@pytest.mark.parametrize("reader", READERS)
def test_a_file_that_was_read_must_not_change_but_may_move_with_its_study(reader, tmp_path):
    run(written(tmp_path / "old", *READERS[reader]), tmp_path / "old/out")
    home = shutil.copytree(tmp_path / "old", tmp_path / "new")
    (home / "peak.txt").write_text("7")
    with pytest.raises(InputError, match=r"new.peak\.txt, which .* has changed\. Restore"):
        run(home / "mine.toml", home / "out", samples=80)
    (home / "peak.txt").write_text("5")
    (tmp_path / "old/peak.txt").write_text("7")
    assert run(home / "mine.toml", home / "out", samples=80)["samples"] == 80
    assert values(home / "out") == {1, 5}


def test_a_file_that_only_another_rank_read_is_known(tmp_path):
    top = "import os\nis_first = os.environ['FIRST'] == str(os.getpid())"
    body = "import time; time.sleep(0.01)"
    study = written(tmp_path, top, "5", f"{body}\nis_first or (here / 'peak.txt').read_text()")
    code = (
        "import os; from mpi4py import MPI; import gslf_uq;"
        "os.environ['FIRST'] = str(MPI.COMM_WORLD.bcast(os.getpid()));"
        f"gslf_uq.run({str(study)!r}, 'out', pictures=False)"
    )
    first = launch.run([sys.executable, "-c", code], 2, cwd=tmp_path, timeout=300)
    assert first.returncode == 0, first.stderr
    (tmp_path / "peak.txt").unlink()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIRST", str(os.getpid()))
        with pytest.raises(InputError, match=r"peak\.txt, which .* is gone"):
            run(study, tmp_path / "out")


def test_a_module_from_another_folder_may_change_only_in_its_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (module := tmp_path / "far_peak.py").write_text("peak = 5")
    study = written(tmp_path / "study", "from far_peak import peak", "peak")
    run(study, tmp_path / "out")
    module.write_text("peak = 5  # m")
    run(study, tmp_path / "out")
    module.write_text("peak = 7")
    with pytest.raises(InputError, match=r"far_peak\.py, which .* has changed"):
        run(study, tmp_path / "out")
    del sys.modules["far_peak"]


def test_a_file_that_a_quantity_reads_counts_too(tmp_path):
    (file := tmp_path / "limit.txt").write_text("50")
    quantities = {"q": lambda u: min(u.x.array.max(), float(file.read_text()))}
    study = estimate(deterministic(1), quantities)
    run(study, tmp_path / "out")
    file.write_text("60")
    with pytest.raises(InputError, match=r"limit\.txt, which .* has changed"):
        run(study, tmp_path / "out")


def test_an_edit_during_the_run_stops_it_before_samples_are_mixed(tmp_path):
    """Renaming stands in for an editor, of whose writing the run knows nothing."""
    body = "if len(SampleStore(out).indices() if (out / 'samples').exists() else ()) == 60:\n"
    body += "    (here / 'edited.txt').replace(here / 'peak.txt')"
    top = "from gslf_uq.montecarlo.store import SampleStore\nout = here / 'out'"
    study = written(tmp_path, top, READERS["sample"][1], body)
    (tmp_path / "edited.txt").write_text("7.0")
    with pytest.raises(InputError, match=r"peak\.txt, which .* has changed"):
        run(study, tmp_path / "out", samples=200)
    assert values(tmp_path / "out") == {1, 5}


def test_logs_and_scratch_files_are_no_input(tmp_path):
    body = """
(here / 'count.txt').write_text((here / 'count.txt').read_text() + '.')
subprocess.run(f'echo {sample.value("k")} > scratch.txt', shell=True, cwd=here)
(here / 'scratch.txt').read_text()"""
    study = written(tmp_path, "import subprocess", "5", body)
    (tmp_path / "count.txt").touch()
    run(study, tmp_path / "out", samples=4)
    (tmp_path / "scratch.txt").unlink()
    assert run(study, tmp_path / "out", samples=8)["samples"] == 8


def test_a_script_that_a_warning_quotes_is_no_input(tmp_path):
    script = tmp_path / "script.py"
    code = "import linecache\ndef q(u):\n    return len(linecache.getline(__file__, 1))\n"
    for samples in (1, 2):
        script.write_text(f"{code}samples = {samples}")
        quantities = {"q": runpy.run_path(str(script))["q"]}
        assert run(estimate(deterministic(1), quantities), tmp_path / "out")["complete"]


def test_a_file_that_made_its_first_reader_fail_may_be_mended(tmp_path):
    study = written(tmp_path, "", "np.loadtxt(here / 'peak.txt') if is_running() else 5")
    with (tmp_path / "mine.py").open("a") as file:
        file.write("is_running = (here / 'out/samples').exists")
    (tmp_path / "peak.txt").write_text("five")
    with pytest.raises(gslf_uq.SampleError, match="five"):
        run(study, tmp_path / "out")
    (tmp_path / "peak.txt").write_text("5")
    assert run(study, tmp_path / "out")["complete"] and values(tmp_path / "out") == {1, 5}


def calibrated(folder):
    table = {"coordinates": ["x"], "noise": 0.08}
    (folder / "heads.csv").write_text("x,head\n0.25,0.86\n0.5,0.66\n")
    return {
        "kind": "posterior",
        "domain": {"box": [[0], [1]], "cells": [4]},
        "fields": {"k": NORMAL},
        "pde": {"coefficient": "exp(k)", "source": 1},
        "boundary": LEFT_TO_RIGHT,
        "quantities": FLOW,
        "observations": {"heads": table | {"file": str(folder / "heads.csv"), "value": "head"}},
        "posterior": {"level": 1, "particles": 256, "field_samples": 2},
    }


def test_heads_may_be_spelled_otherwise_but_not_changed(tmp_path):
    study, out = calibrated(tmp_path), tmp_path / "out"
    first = run(study, out)
    (tmp_path / "heads.csv").write_text("Gauges\n\nhead;x\n0,860;0,25\n0,66;0,50\n")
    again = run(study, out)
    assert again["quantities"] == first["quantities"]
    assert any("'heads, row 2' is now 'heads, row 4'" in note for note in again["notes"])
    (tmp_path / "heads.csv").write_text("Gauges\nx,head\n0.25,0.86\n0.5,0.67\n")
    with pytest.raises(InputError, match="different study: observed was"):
        run(study, out)


def test_holes_and_rasters_may_be_spelled_otherwise(tmp_path):
    holes, grid = tmp_path / "holes.csv", tmp_path / "grid.asc"
    holes.write_text("x,y,v\n0.2,0.3,1\n0.7,0.6,-0.5\n")
    grid.write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n1 2\n3 4\n")
    data = {"file": str(holes), "coordinates": ["x", "y"], "value": "v"}
    fields = {"W": SMOOTH | {"data": data}, "b": {"file": str(grid)}}
    study = estimate(deterministic(fields=fields, pde={"coefficient": "b*exp(W)"}, samples=4), FLOW)
    first = run(study, tmp_path / "out")
    holes.write_text("Holes\nname;v;x;y\nA;1,0;0,20;0,3\nB;-0,5;0,7;0,6\n")
    grid.write_text("NCOLS 2\nNROWS 2\nXLLCENTER .25\nYLLCENTER .25\nCELLSIZE .5\n1.0 2e0 3. 4\n")
    assert run(study, tmp_path / "out")["quantities"] == first["quantities"]


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def places_in_each_sequence(path):
    """A byte of the middle record of each run of indices: particles, checks, probes or a term."""
    sequences, start = {}, 0
    with path.open("rb") as file:
        while frame := read_frame(file, start):
            sequences.setdefault(frame.sample // 10**9, []).append(start := frame.end)
    return [ends[len(ends) // 2] - 3 for ends in sequences.values()]


def study_of(kind, folder):
    study = calibrated(folder)
    plain = {key: study[key] for key in ("domain", "fields", "pde", "boundary")}
    subset = {"estimator": "subset", "level": 1, "target": "flow > 3.5", "relative_tolerance": 0.3}
    return {
        "posterior": study,
        "subset": estimate(plain, FLOW, **subset, field_samples=2),
        "mlmc": estimate(plain, FLOW, estimator="mlmc", target="flow", tolerance=1, field_level=1),
        "convergence": deterministic(1, fields=plain["fields"], pde=plain["pde"], samples=4),
    }[kind]


@pytest.mark.filterwarnings("ignore:.*is damaged from byte")
@pytest.mark.parametrize("kind", ["posterior", "subset", "mlmc", "convergence"])
def test_any_damaged_record_is_computed_again(kind, tmp_path):
    study, out = study_of(kind, tmp_path), tmp_path / "out"
    whole = numbers(run(study, out))
    (records,) = out.glob("samples/*.records")
    sound = records.read_bytes()
    for place in places_in_each_sequence(records):
        flip(records, place)
        partial = numbers(gslf_uq.report(out))
        assert not partial["complete"] or partial["quantities"] == whole["quantities"]
        assert numbers(run(study, out)) == whole
        for path in out.glob("samples/*.records"):
            path.unlink()
        records.write_bytes(sound)


def test_no_flipped_bit_of_the_manifest_is_believed(tmp_path):
    study, path = estimate(deterministic(1), FLOW), tmp_path / "samples/run.json"
    whole, store, sound = numbers(run(study, tmp_path)), SampleStore(tmp_path), path.read_bytes()
    for place in range(0, len(sound), 23):
        flip(path, place)
        damaged = SampleStore(tmp_path)
        assert (damaged.identity, damaged.metadata) == (store.identity, store.metadata)
        path.write_bytes(sound)
    path.unlink()
    assert numbers(run(study, tmp_path)) == whole and path.read_bytes() == sound


def test_a_damaged_list_of_inputs_or_lease_changes_nothing(tmp_path):
    study, out = written(tmp_path, *READERS["sample"]), tmp_path / "out"
    run(study, out)
    (listed,) = out.glob("samples/*.inputs")
    flip(listed, 20)
    (out / "samples/0.lease").write_text(" " * 40 + '{"host": "a", "lachine": "a", "pid": 1}')
    run(study, out)
    (tmp_path / "peak.txt").write_text("7")
    with pytest.raises(InputError, match=r"peak\.txt, which .* has changed"):
        run(study, out)


def test_all_estimators_show_the_same_cost_for_the_same_solves(tmp_path):
    plain = deterministic(1, 4, fields={"k": NORMAL}, pde={"coefficient": "exp(k)", "source": 1})
    table = {"target": "flow", "tolerance": 1, "field_samples": 0}
    for name in ("mlmc", "mlqmc"):
        levels = run(estimate(plain, FLOW, estimator=name, **table), tmp_path / name)["levels"]
        # The vertices of a level and of the one beneath, and 20 for each solve in a batch.
        np.testing.assert_allclose([row["cost"] for row in levels[:3]], [25, 54, 66])
