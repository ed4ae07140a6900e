"""Keeping a second run out of a folder in use, without file locks.

A run puts a lease file in the folder and then looks for others' leases, so of two that start
together at least one sees the other. The store does not depend on this: no two processes ever
write to one file.
"""

import contextlib
import json
import os
import random
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.running import heartbeat
from gslf_uq.montecarlo.running.heartbeat import COUNTER_BYTES
from gslf_uq.montecarlo.running.signals import STOP_SIGNALS

SILENCE_SECONDS = 15.0  # after which a run on another host counts as dead
_DYING_SECONDS = 1.0  # a killed process takes a moment to go
_ATTEMPTS = 8


def _machine() -> str:
    """A name shared by just those processes that have one kernel and one PID namespace."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


@contextlib.contextmanager
def lease(directory: Path) -> Iterator[Path]:
    """Hold `directory`, or raise InputError if a living run does. Yields the lease file."""
    path = directory / f"{secrets.token_hex(8)}.lease"
    with contextlib.ExitStack() as stack:
        stack.callback(path.unlink, missing_ok=True)
        _acquire(path)
        stack.callback(stack.enter_context(_start_heartbeat(path)).kill)
        yield path


def _start_heartbeat(path: Path) -> subprocess.Popen[bytes]:
    """Start a process that beats while a solver holds this one, and ends when its input closes."""
    # Batch systems signal every process of a job. The child inherits the mask, and so beats on.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        command = [sys.executable, "-I", "-S", heartbeat.__file__, str(path.absolute())]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _acquire(path: Path) -> None:
    holder = {
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _start_time(os.getpid()),
    }
    for _ in range(_ATTEMPTS):
        for other in path.parent.glob("*.lease"):
            _refuse_if_alive(other)
            other.unlink(missing_ok=True)
        path.write_text(" " * COUNTER_BYTES + f"\n{json.dumps(holder)}\n")
        if list(path.parent.glob("*.lease")) == [path]:
            return
        path.unlink(missing_ok=True)
        time.sleep(random.SystemRandom().uniform(0, 0.2))
    raise InputError(f"other runs keep starting in {path.parent.parent}. Start only one.")


def _start_time(pid: int) -> str | None:
    """When a process began, which tells it from a later one of that number. None if it is dead."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state in "ZX" else fields[18]


def _refuse_if_alive(path: Path) -> None:
    start, first_beat = time.monotonic(), None
    while True:
        try:
            content = path.read_bytes()
            beat, entries = content[:COUNTER_BYTES], json.loads(content[COUNTER_BYTES:])
            holder = {key: entries[key] for key in ("host", "machine", "pid", "started")}
        except FileNotFoundError:
            return
        except (ValueError, KeyError):
            holder = {}
        waited = time.monotonic() - start
        if not holder:  # being written, damaged, or cut short by a kill or a full disk
            alive, dead = False, waited > _DYING_SECONDS
        elif holder["machine"] == _machine() and holder["started"] is not None:
            dead = _start_time(holder["pid"]) != holder["started"]
            alive = not dead and waited > _DYING_SECONDS
        else:
            first_beat = first_beat or beat
            alive, dead = beat != first_beat, waited > SILENCE_SECONDS
        if alive:
            raise InputError(
                f"{path.parent.parent} is in use by another run (process {holder['pid']} on "
                f"{holder['host']}). Wait for it, stop it, or choose another output folder."
            )
        if dead:
            return
        time.sleep(0.05)
