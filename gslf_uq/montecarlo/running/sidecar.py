"""Small processes beside rank 0, for duties that go on while a solver holds its interpreter."""

import signal
import subprocess
import sys

from gslf_uq.montecarlo.running.signals import STOP_SIGNALS


def start_sidecar(script: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Run a script that needs only the standard library and ends when its input closes.

    That happens at the latest when this process dies, however it dies.
    """
    # Batch systems signal every process of a job. The child inherits the mask, so it stays to
    # serve the ranks while they stop.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", script, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def stop_sidecar(process: subprocess.Popen[bytes]) -> None:
    """End a sidecar and close its pipes."""
    with process:
        process.kill()
