"""`gslf-uq doctor`: what is installed, what is missing, and how to get it."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from gslf_uq.environment import STACK_CURE

_TIMEOUT_SECONDS = 120
# With these, a probe would take itself for a rank of the job that started the doctor.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDI_", "MV2_COMM_", "PALS_")
_WIDTH = 100


@dataclass(frozen=True)
class _Check:
    title: str
    probe: str  # the name of a function in `probes`
    cure: str
    essential: bool = False


_CHECKS = (
    _Check(
        "Python",
        "python",
        "Install gslf-uq again with pip, which brings the packages that it needs.",
        essential=True,
    ),
    _Check(
        "Libraries",
        "libraries",
        "PYTHONPATH comes before the environment. Take that folder out of it, or put the "
        "environment's site-packages first.",
    ),
    _Check(
        "MPI",
        "mpi",
        "Load the MPI that mpi4py was built for, or install gslf-uq with its extra [binary]. After "
        "an error from UCX, set UCX_TLS=self,sm,tcp.",
        essential=True,
    ),
    _Check("DOLFINx", "dolfinx", STACK_CURE, essential=True),
    _Check("PETSc", "petsc", STACK_CURE, essential=True),
    _Check(
        "MUMPS",
        "mumps",
        "Direct solves are slower without it, and impossible with --ranks-per-sample. Load a PETSc "
        "that was configured with MUMPS.",
    ),
    _Check(
        "mpirun",
        "launcher",
        "Runs on several ranks need the launcher of mpi4py's MPI. Put it first on PATH: activate "
        "the environment, or load the MPI's module.",
    ),
    _Check(
        "Shared memory",
        "shared_memory",
        "More ranks crash as MPI starts. In Docker, add --shm-size=1g to docker run.",
    ),
    _Check(
        "Compiler",
        "compiler",
        "Forms need a C compiler and Python's headers; DG0 coefficients with the default assembly "
        "do not. Debian: apt install gcc libc6-dev python3-dev. CC names another compiler.",
    ),
    _Check(
        "gmsh",
        "gmsh",
        "Only .geo meshes need it. Run pip install gmsh, and on Debian: apt install libglu1-mesa "
        "libgl1 libxcursor1 libxft2 libxinerama1 libgomp1",
    ),
    _Check(
        "Renderer",
        "renderer",
        "Pictures of 2D and 3D fields are left out without one. Debian: apt install libosmesa6, "
        "or where that is gone, libegl1 libgl1-mesa-dri",
    ),
    _Check(
        "Kernel cache",
        "kernel_cache",
        "Set NUMBA_CACHE_DIR to a folder that you can write to.",
        essential=True,
    ),
    _Check("Form cache", "form_cache", "Set GSLF_UQ_FORM_CACHE to a folder that you can write to."),
)


def diagnose() -> tuple[list[str], bool]:
    """The lines of the report, and whether a study can run."""
    with ThreadPoolExecutor(4) as pool:
        findings = list(pool.map(_examine, _CHECKS))
    lines: list[str] = []
    faults: dict[str, _Check] = {}
    for check, (sound, text) in zip(_CHECKS, findings, strict=True):
        if text in faults and faults[text].essential:
            continue  # it only follows from that fault, and its own cure would mislead
        verdict = "ok" if sound else "FAILED" if check.essential else "warning"
        head = f"{check.title:<15}{verdict:<9}"
        lines.append(head + text)
        if not sound:
            faults[text] = check
            lines += [" " * len(head) + line for line in _wrap(check.cure, _WIDTH - len(head))]
    can_run = not any(check.essential for check in faults.values())
    if not can_run:
        return [*lines, "Studies cannot run until what has FAILED is mended."], False
    return [*lines, "Studies can run, within the limits above." if faults else "All is well."], True


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False)


def _examine(check: _Check) -> tuple[bool, str]:
    """Run a probe in a process of its own, since a broken library may crash or hang it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", f"{__name__}.probes", check.probe],
            env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return False, f"gave no answer in {_TIMEOUT_SECONDS} s"
    except OSError as error:
        return False, f"could not be examined: {error}"
    if finding := child.stdout.strip():
        return child.returncode == 0, finding
    said = [line.strip() for line in child.stderr.splitlines() if line.strip()]
    cause = next((line for line in said if "error" in line.lower()), "".join(said[-1:]))
    return False, f"crashes with status {child.returncode}. {cause}".strip()
