"""The shell scripts, with stand-ins for the programs that they call."""

import os
import shutil
import signal
import sys
from pathlib import Path

import launch
import pytest

ROOT = Path(__file__).parents[2]

# Two ranks that stop on the warning, or end at once with the status that they are given.
STUDY = """#!/usr/bin/env python3
import os, signal, sys
from pathlib import Path

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
if sys.argv[2] != "long study.toml":
    sys.exit(int(sys.argv[2]))
Path(f"{os.getpid()}.ready").touch()
signal.sigwait([signal.SIGUSR1])
sys.exit(3)
"""


def program(folder, name, text):
    (folder / name).write_text(text)
    (folder / name).chmod(0o755)


@pytest.fixture
def job(tmp_path):
    program(tmp_path, "gslf-uq", STUDY)
    program(tmp_path, "scontrol", '#!/bin/sh\necho "$@" > requests\n')
    path = [tmp_path, Path(sys.executable).parent, os.environ["PATH"]]
    settings = {"PATH": os.pathsep.join(map(str, path)), "SLURM_NTASKS": 2, "SLURM_JOB_ID": 7}
    # Open MPI 6 would take these for a real allocation, and look for its nodes.
    settings |= {"PRTE_MCA_ras": "^slurm", "PRTE_MCA_plm": "^slurm"}
    return {"cwd": tmp_path, "env": settings}


@pytest.mark.parametrize(
    ("number", "restarts", "status", "requeued"),
    [(signal.SIGUSR1, 0, 0, True), (signal.SIGUSR1, 50, 3, False), (signal.SIGTERM, 0, 3, False)],
    ids=["time limit", "too often", "scancel"],
)
def test_a_job_is_requeued_only_at_its_time_limit(number, restarts, status, requeued, job):
    folder, job["env"]["SLURM_RESTART_COUNT"] = job["cwd"], restarts
    with launch.start(["bash", ROOT / "cluster/gslf-uq.sbatch", "long study.toml"], **job) as batch:
        launch.wait_until(lambda: len(list(folder.glob("*.ready"))) == 2)
        batch.send_signal(number)
        assert launch.finish(batch).returncode == status
    requests = [path.read_text() for path in folder.glob("requests")]
    assert requests == (["requeue 7\n"] if requeued else [])


# Each warns the script, whose child it is, as Slurm would while the job starts.
SLOW_LAUNCHERS = {
    "dies of the signal": "kill -USR1 $PPID; exec sleep 60",
    "drops the first": """trap 'trap "exit 3" USR1' USR1; kill -USR1 $PPID
        while sleep 0.1; do :; done""",
}


@pytest.mark.parametrize("launcher", SLOW_LAUNCHERS)
def test_a_warning_during_the_start_requeues_this_task_of_an_array(launcher, job):
    program(job["cwd"], "srun", f'#!/bin/sh\necho srun "$@"\n{SLOW_LAUNCHERS[launcher]}\n')
    job["env"] |= {"GSLF_UQ_LAUNCHER": "srun", "SLURM_ARRAY_JOB_ID": 7, "SLURM_ARRAY_TASK_ID": 4}
    done = launch.run(["bash", ROOT / "cluster/gslf-uq.sbatch", "case %a.toml"], **job, timeout=50)
    assert done.returncode == 0 and done.stdout.startswith("srun -n 2 gslf-uq run case 4.toml")
    assert (job["cwd"] / "requests").read_text() == "requeue 7_4\n"


def test_the_program_keeps_a_warning_that_comes_before_it_samples(tmp_path):
    code = "import signal\nsignal.raise_signal(signal.SIGUSR1)\ndef solve(sample): return {'q': 1}"
    (tmp_path / "warned.py").write_text(code)
    (tmp_path / "warned.toml").write_text(
        'kind = "estimate"\ndomain = { box = [[0], [1]], cells = [2] }\n'
        'pde.python = "warned.py:solve"\nestimate = { estimator = "mc", level = 1 }'
    )
    done = launch.run([sys.executable, "-m", "gslf_uq", "run", "warned.toml"], cwd=tmp_path)
    assert done.returncode == 3 and "stopped by SIGUSR1" in done.stderr


@pytest.mark.parametrize("status", [0, 1, 2, 3])
def test_a_job_without_a_warning_ends_with_the_status_of_the_run(status, job):
    assert launch.run(["bash", ROOT / "cluster/gslf-uq.sbatch", status], **job).returncode == status
    assert not (job["cwd"] / "requests").exists()


@pytest.mark.parametrize(
    ("slurm", "tasks"),
    [
        ({"SLURM_NTASKS": 5, "SLURM_TASKS_PER_NODE": "3,2"}, 5),
        ({"SLURM_TASKS_PER_NODE": "32(x3),16"}, 112),
        ({"SLURM_JOB_NUM_NODES": 4, "SLURM_NTASKS_PER_NODE": 8}, 32),
    ],
)
def test_a_job_starts_as_many_ranks_as_it_was_given(slurm, tasks, job):
    script = ROOT / "cluster/gslf-uq.sbatch"
    assert "#SBATCH --ntasks" not in script.read_text()
    job["env"] |= {"SLURM_NTASKS": None, "GSLF_UQ_LAUNCHER": "echo launch"} | slurm
    assert launch.run(["bash", script, "a"], **job).stdout == f"launch -n {tasks} gslf-uq run a\n"


@pytest.fixture
def bare_checkout(tmp_path):
    """A checkout on a machine without Python."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "bin").mkdir()
    for tool in ("sh", "dirname", "cat", "cksum"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    program(tmp_path / "bin", "uname", "#!/bin/sh\necho Linux x86_64\n")
    program(tmp_path / "bin", "getconf", "#!/bin/sh\necho glibc 2.36\n")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "script", "cure"),
    [
        ("python3", "exit 1", "pyenv install 3.12"),
        ("python3", "case $2 in *ensurepip*) exit 1; esac", "lacks the venv module"),
        ("getconf", "echo glibc 2.28", "Use the container"),
    ],
    ids=["old Python", "no venv", "old glibc"],
)
def test_an_unfit_machine_is_told_the_cure(name, script, cure, bare_checkout):
    program(bare_checkout / "bin", name, f"#!/bin/sh\n{script}\n")
    settings = {"PATH": bare_checkout / "bin", "PYENV_ROOT": bare_checkout, "PYTHON": None}
    result = launch.run(["sh", "scripts/install.sh"], cwd=bare_checkout, env=settings)
    assert result.returncode == 1
    assert cure in result.stderr
    assert not (bare_checkout / ".venv").exists()
