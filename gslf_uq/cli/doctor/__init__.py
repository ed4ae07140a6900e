"""`gslf-uq doctor`: what is installed, what is missing, and how to get it."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

from gslf_uq.cli.doctor.probes import CHECKS, Check, complaint, run

_TIMEOUT_SECONDS = 120
# With these, a probe would take itself for a rank of the job that started the doctor.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDI_", "MV2_COMM_", "PALS_")
_WIDTH = 100


def diagnose() -> tuple[list[str], bool]:
    """The lines of the report, and whether a study can run."""
    with ThreadPoolExecutor(4) as pool:
        findings = list(pool.map(_examine, CHECKS))
    lines: list[str] = []
    faults: dict[str, Check] = {}
    for check, (sound, text) in zip(CHECKS, findings, strict=True):
        if text in faults and faults[text].essential:
            continue  # it only follows from that fault, and its own cure would mislead
        verdict = "ok" if sound else "FAILED" if check.essential else "warning"
        head = f"{check.title:<15}{verdict:<9}"
        lines.append(head + text)
        if not sound:
            faults[text] = check
            cure = textwrap.wrap(check.cure, _WIDTH - len(head), break_on_hyphens=False)
            lines += [" " * len(head) + line for line in cure]
    can_run = not any(check.essential for check in faults.values())
    if not can_run:
        return [*lines, "Studies cannot run until what has FAILED is mended."], False
    return [*lines, "Studies can run, within the limits above." if faults else "All is well."], True


def _examine(check: Check) -> tuple[bool, str]:
    """Run a probe in a process of its own, since a broken library may crash or hang it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    command = [sys.executable, "-P", "-m", __name__, check.probe.__name__]
    try:
        child = run(command, environment, _TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        return False, f"gave no answer in {_TIMEOUT_SECONDS} s"
    except OSError as error:
        return False, f"could not be examined: {error}"
    if finding := child.stdout.strip():
        return child.returncode == 0, finding
    return False, f"crashes: {complaint(child)}"
