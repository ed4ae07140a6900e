"""Running commands as real processes, alone or under mpirun, never for longer than a timeout."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

# What its mpirun adds when a rank exits with an error.
OPEN_MPI_REMARKS = re.compile(r"(?m)^(-{70,}\n(.*\n)*?-{70,}\n|\[.*\] PMIX ERROR.*\n)")


def mpirun():
    """The launcher beside this Python, which belongs to its mpi4py; else the one on PATH."""
    found = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    if found is None:
        raise FileNotFoundError("there is no mpirun beside Python or on PATH")
    return found


def descendants(pid):
    """The numbers of the processes below `pid`. mpirun gives each rank a group of its own."""
    children = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            parent = int(stat.read_text().rpartition(")")[2].split()[1])
            children.setdefault(parent, []).append(int(stat.parent.name))
    found = list(children.get(pid, []))
    for child in found:
        found.extend(children.get(child, []))
    return found


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    return False


def kill(process):
    """SIGKILL a process from `start` and all that it started."""
    if process.poll() is None:
        for pid in [*descendants(process.pid), process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@contextlib.contextmanager
def start(command, ranks=None, *, cwd=None, env=None):
    """Start `command`, under mpirun if `ranks` is given. Whatever is left is killed at the end.

    `env` is added to the environment; a value of None removes the variable.
    """
    environment = {
        **os.environ,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_btl": "self,sm",  # else Open MPI may warn of interfaces that it has no use for
        **(env or {}),
    }
    launcher = [] if ranks is None else [mpirun(), "-n", ranks]
    with subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        cwd=cwd,
        env={name: str(value) for name, value in environment.items() if value is not None},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def finish(process, timeout=120):
    """Wait for a process from `start`, and return it as a `CompletedProcess`."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        output = "".join(process.communicate(timeout=10))
        raise TimeoutError(f"{process.args} hung for {timeout} s:\n{output}") from None
    stderr = OPEN_MPI_REMARKS.sub("", stderr)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(command, ranks=None, *, cwd=None, env=None, timeout=120):
    """Run `command` to its end, as `start` starts it."""
    with start(command, ranks, cwd=cwd, env=env) as process:
        return finish(process, timeout)


def wait_until(condition, timeout=60):
    """Poll `condition` until it holds."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s in vain")
        time.sleep(0.005)
