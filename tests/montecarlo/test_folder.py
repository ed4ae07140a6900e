"""Which folders a driver takes, within one process."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from threading import Barrier

import pytest

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.driver import Driver, SampleFailed, Stopped
from gslf_uq.montecarlo.running import heartbeat, lease, signals
from gslf_uq.montecarlo.running.inputs import InputFiles, UserCode
from gslf_uq.montecarlo.running.progress import Progress
from gslf_uq.montecarlo.store import SampleStore

IDENTITY = {"seed": 1, "fields": {"W": {"sigma": 0.5, "box": (0, 1)}}}


def fill(folder, identity=IDENTITY, indices=range(5)):
    with Driver(folder, identity, {}, quiet=True) as driver:
        driver.run(indices, lambda index: {"x": index / 3})
        return driver.store.indices().tolist()


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


def test_another_identity_is_refused_untouched(tmp_path):
    fill(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(InputError) as refusal:
        fill(tmp_path, {"seed": 1, "fields": {"W": {"sigma": 2, "box": [0, 1], "mean": 1}}})
    assert "fields.W.sigma was 0.5 and is now 2; fields.W.mean was unset" in str(refusal.value)
    assert "seed" not in str(refusal.value).removeprefix(str(tmp_path))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("entry", ["thesis.tex", "samples", "samples/well.csv", "samples/run.json"])
def test_a_foreign_folder_is_refused_untouched(tmp_path, entry):
    (tmp_path / entry).parent.mkdir(exist_ok=True)
    (tmp_path / entry).write_text("[1]")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=entry):
        fill(tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("path", ["file", "file/out"])
def test_a_file_is_no_folder(tmp_path, path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="another output folder"):
        fill(tmp_path / path)


def test_replayed_samples_and_a_killed_start_leave_a_folder_usable(tmp_path):
    for name in ("paraview", "sample-3", "samples"):
        (tmp_path / name).mkdir()
    (tmp_path / "samples/run.json.draft").write_text('{"form')
    (tmp_path / "samples/0123.lease").touch()
    assert fill(tmp_path, indices=[10**11, 2, 2]) == [2, 10**11]


def test_the_lease_of_a_silent_host_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.3)
    fill(tmp_path)
    holder = {"host": "node7", "machine": "node7", "pid": os.getpid(), "started": "1"}
    (tmp_path / "samples/7.lease").write_text("1" * heartbeat.COUNTER_BYTES + json.dumps(holder))
    assert len(fill(tmp_path, indices=range(8))) == 8
    assert not list(tmp_path.glob("samples/*.lease"))


def test_of_runs_that_start_together_one_gets_the_folder(tmp_path):
    together = Barrier(4, timeout=30)

    def contend(_):
        together.wait()
        try:
            with lease.lease(tmp_path):
                together.wait()
                return True
        except InputError:
            together.wait()
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(contend, range(4))) == 1


def test_a_record_that_cannot_be_stored_fails_its_sample(tmp_path):
    with Driver(tmp_path, {}, {}, quiet=True) as driver:
        with pytest.raises(SampleFailed, match="sample 2 failed: TypeError"):
            driver.run(range(4), lambda index: {"x": None if index == 2 else 1.0})
        driver.run(range(4), lambda index: {"x": 2.0})
    assert SampleStore(tmp_path).scalars(range(4))["x"].tolist() == [1, 1, 2, 2]


def test_a_signal_between_runs_stops_and_the_handlers_return(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(Stopped, match="SIGTERM"), Driver(tmp_path, {}, {}) as driver:
        driver.on_root(lambda: signal.raise_signal(signal.SIGTERM))
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_second_ctrl_c_abandons_the_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_ECHO_SECONDS", -1)

    def compute(index):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        return {}

    with pytest.raises(Stopped, match="SIGINT"), Driver(tmp_path, {}, {}) as driver:
        driver.run([0], compute)
    assert driver.store.indices().size == 0


def test_a_terminal_gets_a_bar_with_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress("level [2]", quiet=False) as progress:
        progress.begin(10, 30)
        progress.update(10)
    shown = capsys.readouterr().err
    assert all(part in shown for part in ("level [2]", "━", "20/40", "left"))


def test_reading_and_statistics_start_no_mpi():
    modules = ", ".join(
        f"gslf_uq.montecarlo.{name}" for name in ("store", "mlmc", "running.launcher")
    )
    code = f"import sys, {modules}; sys.exit('mpi4py.MPI' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


@pytest.mark.parametrize(
    ("slack", "changes", "resumes"),
    [
        (0, [1e-6] * 4, True),
        (0, [1e-3, 0, 0, 0], False),
        (0.02, [1e-3, 0, 0, 0], True),
        (0.02, [1e-3] * 4, False),
        (0.02, [0.5, 0, 0, 0], False),
        (0.02, [float("nan"), 0, 0, 0], False),
    ],
)
def test_slack_forgives_only_a_slight_change_of_some_samples(tmp_path, slack, changes, resumes):
    with Driver(tmp_path, {}, {"start": 1}, quiet=True) as driver:
        driver.run(range(4), lambda k: {"q": 1.0})
    code = UserCode(InputFiles(tmp_path, tmp_path), lambda k: {"q": 1 + changes[k]}, slack=slack)
    refusal = pytest.raises(InputError, match="for sample 0, q was 1 and is now")
    with nullcontext() if resumes else refusal, Driver(tmp_path, {}, {"start": 2}, user_code=code):
        pass
    assert SampleStore(tmp_path).metadata == {"start": 2 if resumes else 1}
