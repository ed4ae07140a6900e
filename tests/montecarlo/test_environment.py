"""Seeds, launchers and threads."""

import hashlib
import os
import sys
from types import SimpleNamespace

import launch
import numpy as np
import pytest
from mpi4py import MPI  # noqa: F401  (started before the tests fake a launcher)
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.running.launcher import check_launcher, is_speaker
from gslf_uq.montecarlo.running.process import limit_threads
from gslf_uq.montecarlo.seeds import stream


def test_streams_are_distinct_and_uncorrelated():
    keys = [(0, 0, "W"), (2**32, 0, "W"), (0, 1, "W"), (1, 0, "W"), (0, 2**32, "W"), (0, 0, "w")]
    assert len({stream(*key).generate_state(2).tobytes() for key in keys}) == len(keys)
    draws = np.array(
        [[np.random.default_rng(stream(1, i, name)).random() for name in "AB"] for i in range(2000)]
    )
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert stats.pearsonr(*draws.T).pvalue > 0.001
    assert stats.pearsonr(draws[1:, 0], draws[:-1, 0]).pvalue > 0.001


def test_the_stream_of_stored_runs_never_changes():
    words = np.frombuffer(hashlib.sha256("7/100000000000/é".encode()).digest(), "<u4").tolist()
    expected = np.random.SeedSequence(words).generate_state(4)
    assert stream(7, np.int64(10**11), "é").generate_state(4).tolist() == expected.tolist()


@pytest.fixture
def launched(monkeypatch):
    def set_up(variables):
        for name in list(os.environ):
            if name.startswith(("SLURM_", "PMI", "OMPI_COMM", "MV2_")):
                monkeypatch.delenv(name)
        for assignment in variables.split():
            monkeypatch.setenv(*assignment.split("="))

    return set_up


@pytest.mark.parametrize(
    ("variables", "speaks"),
    [
        ("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=0", True),
        ("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3 SLURM_PROCID=0", False),
        ("PMI_SIZE=2 PMI_RANK=1", False),
        ("PMIX_RANK=1", False),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=0 SLURM_PROCID=0 PMIX_RANK=0", True),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=0 SLURM_PROCID=5", False),
    ],
)
def test_a_foreign_launcher_is_refused_by_all_and_told_by_one(launched, variables, speaks):
    launched(variables)
    with pytest.raises(InputError, match="alone in its MPI world"):
        check_launcher(SimpleNamespace(size=1))
    check_launcher(SimpleNamespace(size=4))
    assert is_speaker() == speaks


@pytest.mark.parametrize(
    "variables",
    [
        "",
        "SLURM_JOB_ID=5 SLURM_NTASKS=8 SLURM_PROCID=0",
        "SLURM_NTASKS=8 SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0",
        "SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=4294967290 SLURM_PROCID=0",
        "SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=0 SLURM_PROCID=0 SLURM_PTY_PORT=4000",
        "PMI_SIZE=1 PMI_RANK=0 SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1",
    ],
)
def test_a_serial_command_is_no_false_alarm(launched, variables):
    launched(variables)
    check_launcher(SimpleNamespace(size=1))
    assert is_speaker()


@pytest.mark.parametrize("prelude", ["", "from mpi4py import MPI; check_launcher(MPI.COMM_WORLD);"])
def test_one_rank_speaks_under_mpirun(prelude):
    code = f"from gslf_uq.montecarlo.running.launcher import *; {prelude} print(is_speaker())"
    output = launch.run([sys.executable, "-c", code], 3).stdout
    assert (output.count("True"), output.count("False")) == (1, 2)


@pytest.mark.parametrize(("setting", "expected"), [(None, 1), ("2", 2)])
def test_one_thread_unless_told_otherwise(monkeypatch, setting, expected):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not threads():
        pytest.skip("this BLAS has no threads")
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    if setting:
        monkeypatch.setenv("OMP_NUM_THREADS", setting)
    with threadpool_limits(2):
        before = threads()
        with limit_threads():
            assert max(threads()) == expected
            assert os.environ["OMP_NUM_THREADS"] == str(expected)
        assert threads() == before
    assert os.environ.get("OMP_NUM_THREADS") == setting
