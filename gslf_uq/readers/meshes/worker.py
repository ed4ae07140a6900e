"""Running a library in a process of its own, where it can neither crash nor disturb this one.

A worker is a script that imports nothing of the package. It writes its result to the file that
its last argument names, and prints lines in gmsh's form, 'Level: text'.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from gslf_uq.errors import InputError


def run_worker(script: Path, library: str, *arguments: Path | str) -> tuple[bytes, list[str]]:
    """Run a worker, and return its result, which is empty if it wrote none, and its notes."""
    with tempfile.TemporaryDirectory(prefix="gslf-uq-") as folder:
        out = Path(folder, "result")
        worker = subprocess.run(
            [sys.executable, "-P", script, *arguments, out],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # A parallel h5py imports mpi4py, which must not join the job of this process.
            env=os.environ | {"MPI4PY_RC_INITIALIZE": "0"},
        )
        result = out.read_bytes() if out.exists() else b""
    log = worker.stdout.decode(errors="replace")

    def messages(level: str) -> list[str]:
        return [*dict.fromkeys(map(str.strip, re.findall(rf"(?m)^\s*{level} *:(.*)", log)))]

    if refusals := messages("Refusal"):
        raise InputError(refusals[0])
    if errors := messages("Error"):
        raise InputError(f"{library} reports: {'; '.join(errors[:3])}")
    if worker.returncode:
        last_line = "".join(log.strip().splitlines()[-1:])
        raise InputError(f"{library} stopped with status {worker.returncode}. {last_line}".strip())
    warnings = [f"{library} warns: {text}" for text in messages("Warning")[:3]]
    return result, messages("Note") + warnings
