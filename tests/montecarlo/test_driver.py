"""The driver in real processes. After any mishap, resuming gives the undisturbed results."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import launch
import numpy as np
import pytest
from montecarlo import toy
from mpi4py import MPI

from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.store import SampleStore

passes_signals = pytest.mark.skipif(
    MPI.get_vendor()[0] == "Open MPI", reason="its mpirun kills the ranks"
)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "out"


def command(folder, samples, **options):
    arguments = {"folder": str(folder), "samples": samples, **options}
    return [sys.executable, toy.__file__, json.dumps(arguments)]


def outcomes(finished):
    assert finished.stdout, finished.stderr
    return json.loads(next(line for line in finished.stdout.splitlines() if line.startswith("[{")))


def run(folder, samples, ranks=None, **options):
    return outcomes(launch.run(command(folder, samples, **options), ranks, timeout=60))


def stored(folder):
    return SampleStore(folder).indices().tolist() if (folder / "samples/run.json").exists() else []


def assert_undisturbed(folder, samples):
    store = SampleStore(folder)
    assert store.indices().tolist() == list(range(samples))
    expected = [toy.record(index) for index in range(samples)]
    scalars = store.scalars(range(samples))
    for name in "xy":
        assert scalars[name].tolist() == [record[name] for record in expected]
    for arrays, record in zip(store.arrays(range(samples)), expected, strict=True):
        np.testing.assert_array_equal(arrays.get("field"), record.get("field"))


def assert_resumes(folder, samples, ranks=None):
    """The same run computes each missing sample once, and no other."""
    missing = sorted(set(range(samples)) - set(stored(folder)))
    computed = []
    if ranks is None:
        with Driver(folder, toy.IDENTITY, {"ranks": 1}, quiet=True) as driver:
            driver.run(range(samples), lambda index: computed.append(index) or toy.record(index))
    else:
        for rank in run(folder, samples, ranks):
            assert rank["error"] is None
            computed += rank["computed"]
    assert sorted(computed) == missing
    assert_undisturbed(folder, samples)
    assert not list(folder.glob("samples/*.lease"))


def test_a_run_extends_with_any_number_of_ranks(folder):
    for samples, ranks in [(50, None), (2000, 3), (2001, 2), (2001, None)]:
        assert_resumes(folder, samples, ranks)
    assert SampleStore(folder).metadata == {"ranks": 1}
    assert len(list(folder.glob("samples/*.records"))) <= 1 + 3 + 1  # a file for each writer


def test_sigkill_at_twenty_moments(folder):
    rng = np.random.default_rng(20)
    kept = set()
    for attempt in range(20):
        ranks = None if attempt % 3 else 2
        leases = set(folder.glob("samples/*.lease"))
        with launch.start(command(folder, 8000, pause=0.001), ranks) as process:
            # From the lease on, the run writes to the folder.
            launch.wait_until(lambda old=leases: set(folder.glob("samples/*.lease")) - old)
            time.sleep(rng.uniform(0, 0.5) ** 2)
            launch.kill(process)
            assert launch.finish(process).returncode != 0
        assert kept <= (kept := set(stored(folder)))
    assert 0 < len(kept) < 8000
    assert_resumes(folder, 8000, 3)


@pytest.mark.parametrize(
    ("name", "ranks", "group", "receiver"),
    [
        ("SIGTERM", None, 1, "launcher"),
        ("SIGINT", None, 1, "all"),
        pytest.param("SIGTERM", 2, 1, "launcher", marks=passes_signals),
        pytest.param("SIGINT", 2, 1, "launcher", marks=passes_signals),
        ("SIGUSR1", 2, 1, "launcher"),
        ("SIGTERM", 2, 1, "last rank"),
        ("SIGUSR1", 4, 2, "last rank"),
    ],
)
def test_a_signal_stops_all_ranks(folder, name, ranks, group, receiver):
    with launch.start(command(folder, 2000, pause=0.05, group=group), ranks) as process:
        launch.wait_until(lambda: len(stored(folder)) > 4)
        if receiver == "all":
            os.killpg(process.pid, signal.Signals[name])
        elif receiver == "launcher":
            process.send_signal(signal.Signals[name])
        else:
            os.kill(int(Path(f"{folder}.pid{ranks - 1}").read_text()), signal.Signals[name])
        result = outcomes(launch.finish(process, 30))
    assert [rank["error"] for rank in result] == ["Stopped"] * (ranks or 1)
    assert all(name in rank["text"] for rank in result)
    assert stored(folder) == sorted({index for rank in result for index in rank["computed"]})
    assert len(stored(folder)) < 500
    assert_resumes(folder, 500)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_whatever_mpirun_makes_of_a_signal_no_finished_sample_is_lost(folder, name):
    with launch.start(command(folder, 2000, pause=0.05), 2) as process:
        launch.wait_until(lambda: len(stored(folder)) > 4)
        ranks = launch.descendants(process.pid)
        process.send_signal(signal.Signals[name])
        assert launch.finish(process, 30).returncode != 0
    launch.wait_until(lambda: not any(map(launch.is_running, ranks)))
    done = set(map(int, Path(f"{folder}.done").read_text().split()))
    # A kill may fall between the end of a sample and its one write.
    assert len(done - set(stored(folder))) <= 2 and len(done) < 500
    assert_resumes(folder, 500)


@pytest.mark.parametrize(
    ("ranks", "group", "fail"), [(None, 1, 0), (3, 1, 0), (3, 1, 2), (4, 2, 3)]
)
def test_an_exception_on_one_rank_reaches_all(folder, ranks, group, fail):
    result = run(folder, 2000, ranks, pause=0.03, group=group, fail=fail)
    index = result[fail]["computed"][-1]
    for rank in result:
        assert (rank["error"], rank["index"]) == ("SampleFailed", index)
        assert rank["text"] == f"sample {index} failed: ArithmeticError: no luck with {index}"
    assert set(stored(folder)) == {i for rank in result for i in rank["computed"]} - {index}
    assert_resumes(folder, 300)


def test_a_group_stuck_in_a_collective_is_aborted(folder):
    finished = launch.run(command(folder, 100, group=2, fail=1, stuck=True), 2, timeout=30)
    assert finished.returncode != 0
    assert "sample 4 failed: ArithmeticError" in finished.stderr
    assert stored(folder) == [0, 1, 2, 3]
    assert_resumes(folder, 100)


def test_groups_compute_together_and_their_first_rank_stores(folder):
    result = run(folder, 60, 4, group=2, pause=0.01)
    assert result[0]["computed"] == result[1]["computed"] != []
    assert result[2]["computed"] == result[3]["computed"] != []
    assert set(SampleStore(folder).scalars(range(60))["rank"]) == {0, 2}
    assert_undisturbed(folder, 60)


def test_others_work_and_then_sleep_while_rank_zero_holds_the_gil(folder):
    with launch.start(command(folder, 200, pause=0.01, hog=0), 2) as process:
        launch.wait_until(lambda: len(stored(folder)) == 99)
        stat = Path(f"/proc/{Path(f'{folder}.pid1').read_text()}/stat")

        def busy_seconds():
            return sum(map(int, stat.read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")

        before = busy_seconds()
        time.sleep(1)
        assert busy_seconds() - before < 0.15
        Path(f"{folder}.release").touch()
        launch.finish(process)
    assert_undisturbed(folder, 200)


def test_across_hosts_rank_zero_only_coordinates_and_no_long_solve_holds_up_another(folder):
    with launch.start(command(folder, 200, pause=0.002, hog=1, apart=True), 3) as process:
        launch.wait_until(lambda: len(stored(folder)) == 99)
        Path(f"{folder}.release").touch()
        first, *others = outcomes(launch.finish(process))
    assert first["computed"] == []
    assert sorted(index for rank in others for index in rank["computed"]) == list(range(200))
    assert_undisturbed(folder, 200)


@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="MPICH can pretend to have two hosts")
@pytest.mark.parametrize("group", [1, 2])
def test_requests_from_two_hosts_are_all_answered(folder, group):
    hosts = {"MPIR_CVAR_NUM_CLIQUES": 2}
    finished = launch.run(command(folder, 400, pause=0.003, group=group), 4, env=hosts, timeout=60)
    assert [bool(rank["computed"]) for rank in outcomes(finished)] == [group > 1, True, True, True]
    assert_undisturbed(folder, 400)


def test_across_hosts_a_batch_that_turns_out_slow_is_shared(folder):
    slow = list(range(1000, 1012))
    for rank in run(folder, 6000, 4, apart=True, slow=slow)[1:]:
        assert len(set(slow) & set(rank["computed"])) <= 8
    assert_undisturbed(folder, 6000)


@pytest.mark.parametrize(("ranks", "group"), [(3, 1), (4, 2)])
def test_across_hosts_a_failure_stops_all(folder, ranks, group):
    result = run(folder, 4000, ranks, pause=0.01, group=group, fail=2, apart=True)
    assert [rank["error"] for rank in result] == ["SampleFailed"] * ranks
    assert len(stored(folder)) < 1000


@pytest.mark.parametrize("receiver", [0, 2])
def test_across_hosts_a_signal_stops_all(folder, receiver):
    with launch.start(command(folder, 4000, pause=0.01, apart=True), 3) as process:
        launch.wait_until(lambda: len(stored(folder)) > 4)
        os.kill(int(Path(f"{folder}.pid{receiver}").read_text()), signal.SIGTERM)
        result = outcomes(launch.finish(process, 30))
    assert [rank["error"] for rank in result] == ["Stopped"] * 3
    assert stored(folder) == sorted(index for rank in result for index in rank["computed"])
    assert len(stored(folder)) < 1000


def test_a_record_cut_short_is_computed_again(folder):
    run(folder, 30)
    (segment,) = folder.glob("samples/*.records")
    os.truncate(segment, segment.stat().st_size - 3)
    assert stored(folder) == list(range(29))
    assert_resumes(folder, 30)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_full_disk_is_named_and_resumes(folder, ranks):
    for rank in run(folder, 400, ranks, file_size=50_000):
        assert rank["error"] == "StoreError"
        assert f"cannot write to {folder}" in rank["text"]
    assert 0 < len(stored(folder)) < 400
    assert_resumes(folder, 400)


@pytest.mark.parametrize("host", ["this", "another"])
def test_a_second_run_is_refused_even_while_the_first_holds_the_gil(folder, host):
    with launch.start(command(folder, 20, hog=0)) as first:
        launch.wait_until(Path(f"{folder}.hog").exists)
        if host == "another":
            (lease,) = folder.glob("samples/*.lease")
            with lease.open("r+b") as file:
                file.seek(lease.read_bytes().index(b'"machine": "') + 12)
                file.write(b"?")
        for rank in run(folder, 20, 2):
            assert rank["error"] == "InputError"
            assert f"in use by another run (process {first.pid}" in rank["text"]
        assert SampleStore(folder).metadata == {"ranks": 1}
        Path(f"{folder}.release").touch()
        assert launch.finish(first).returncode == 0
    assert_undisturbed(folder, 20)


def test_progress_in_a_log_is_plain_and_printed_once(folder):
    lines = launch.run(command(folder, 20), 2).stderr.splitlines()
    counts = [line.split(" after ")[0] for line in lines]
    assert (counts.count("first half: 10/10"), counts.count("all: 20/20")) == (1, 1)


COLLECTIVES = """
from mpi4py import MPI
import pytest
from gslf_uq.errors import InputError
from gslf_uq.montecarlo.driver import agreed, on_root, sample_groups

world = MPI.COMM_WORLD

class Awkward(InputError):
    def __init__(self, key, cure):
        super().__init__(f"{key}: {cure}")

def fail_on(*ranks):
    if world.rank in ranks:
        raise Awkward("key", f"rank {world.rank}")

assert on_root(world, lambda: world.rank + 7) == 7
assert agreed(world, lambda: world.rank) == world.rank
with pytest.raises(InputError, match="^key: rank 0"):
    on_root(world, lambda: fail_on(0))
with pytest.raises(InputError, match="^key: rank 1"):
    agreed(world, lambda: fail_on(1, 2))
with pytest.raises(Exception, match="pickle"):
    on_root(world, lambda: (n for n in "cannot be sent"))
with pytest.raises(InputError, match="must divide"):
    sample_groups(world, 2)
"""


def test_results_and_errors_reach_every_rank():
    finished = launch.run([sys.executable, "-m", "mpi4py", "-c", COLLECTIVES], 3, timeout=60)
    assert finished.returncode == 0, finished.stderr
