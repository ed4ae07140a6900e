"""The doctor's checks. Each probe returns what it found, or raises."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from packaging.version import Version

from gslf_uq.environment import STACK_CURE, load_dolfinx, load_petsc, stack_notes, start_mpi

_LIBRARIES = "numpy scipy numba pydantic h5py matplotlib jinja2 rich threadpoolctl"
_PRINT_WORLD_SIZE = """
from gslf_uq.environment import start_mpi
start_mpi()
from mpi4py import MPI
print(f"size={MPI.COMM_WORLD.size};")
"""
_SHARED_MEGABYTES_PER_RANK = 6  # measured with MPICH on UCX

type Probe = Callable[[], str]
type Finished = subprocess.CompletedProcess[str]


class Fault(Exception):
    """What a probe found wrong, worded for the user."""


class Check(NamedTuple):
    """A line of the doctor's report. Studies cannot run while an `essential` one fails."""

    title: str
    probe: Probe
    cure: str
    essential: bool


CHECKS: list[Check] = []


def _check(title: str, cure: str, essential: bool = False) -> Callable[[Probe], None]:
    return lambda probe: CHECKS.append(Check(title, probe, cure, essential))


@_check(
    "Python",
    "Install gslf-uq again with pip, which brings the packages that it needs.",
    essential=True,
)
def python() -> str:
    for name in _LIBRARIES.split():
        importlib.import_module(name)
    return f"{platform.python_version()}, {sys.executable}"


@_check(
    "Libraries",
    "PYTHONPATH comes before the environment. Take that folder out of it, or put the "
    "environment's site-packages first.",
)
def libraries() -> str:
    """Look for an older copy on the path, before one that pip put in this environment."""
    hidden, own = [], [sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    for name in [*_LIBRARIES.split(), "mpi4py", "typer", "pyvista", "llvmlite"]:
        installed = next(iter(metadata.distributions(name=name, path=own)), None)
        spec = importlib.util.find_spec(name)
        if not (installed and spec and spec.origin) or spec.origin.startswith(tuple(own)):
            continue
        path = Path(spec.origin).parents[bool(spec.submodule_search_locations)]
        found = next(iter(metadata.distributions(name=name, path=[str(path)])), None)
        version = found.version if found else importlib.import_module(name).__version__
        if Version(version) < Version(installed.version):
            hidden.append(f"{name} {version} in {path} hides {installed.version}")
    if hidden:
        raise Fault("; ".join(hidden))
    return "none is hidden by an older one"


@_check(
    "MPI",
    "Load the MPI that mpi4py was built for, or install gslf-uq with its extra [binary]. After "
    "an error from UCX, set UCX_TLS=self,sm,tcp.",
    essential=True,
)
def mpi() -> str:
    return f"{start_mpi()}, mpi4py {importlib.import_module('mpi4py').__version__}"


@_check("DOLFINx", STACK_CURE, essential=True)
def dolfinx() -> str:
    start_mpi()
    module = load_dolfinx()
    return ". ".join([f"{module.__version__}, {module.__path__[0]}", *stack_notes()])


@_check("PETSc", STACK_CURE, essential=True)
def petsc() -> str:
    start_mpi()
    return f"{load_petsc()}, float64 scalars"


@_check(
    "MUMPS",
    "Direct solves are slower without it, and impossible with --ranks-per-sample. Load a PETSc "
    "that was configured with MUMPS.",
)
def mumps() -> str:
    if not _after_mpi("petsc4py.PETSc").Sys.hasExternalPackage("mumps"):
        raise Fault("this PETSc was built without it")
    return "in PETSc"


@_check(
    "mpirun",
    "Runs on several ranks need the launcher of mpi4py's MPI. Put it first on PATH: activate "
    "the environment, or load the MPI's module.",
)
def launcher() -> str:
    """Start two ranks and ask them whether they share a world."""
    beside = shutil.which("mpirun", path=Path(sys.executable).parent)
    found = shutil.which("mpirun")
    hint = f"; try {beside}" if beside and beside != found else ""
    if found is None:
        raise Fault(f"none on PATH{hint}")
    # Open MPI, before and since version 5, refuses two ranks on one core.
    oversubscribe = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **os.environ,
    }
    ranks = run([found, "-n", "2", sys.executable, "-c", _PRINT_WORLD_SIZE], oversubscribe)
    if ranks.stdout.count("size=2;") == 2:
        return f"{found} belongs to this MPI"
    if "size=1;" in ranks.stdout:
        raise Fault(f"{found} belongs to another MPI: each rank is alone{hint}")
    if "does not belong" in ranks.stderr:
        raise Fault(f"{found} belongs to another MPI{hint}")
    raise Fault(f"{found} could not start 2 ranks ({complaint(ranks)}){hint}")


@_check(
    "Shared memory", "More ranks crash as MPI starts. In Docker, add --shm-size=1g to docker run."
)
def shared_memory() -> str:
    if not Path("/dev/shm").is_dir():
        return "no /dev/shm to run out of"
    free = shutil.disk_usage("/dev/shm").free // 2**20
    ranks = free // _SHARED_MEGABYTES_PER_RANK
    if ranks < (os.cpu_count() or 1):
        raise Fault(f"{free} MB free in /dev/shm, enough for about {ranks} ranks")
    return f"{free:,} MB free in /dev/shm"


@_check(
    "Compiler",
    "Forms need a C compiler and Python's headers; the built-in equation by default "
    "does not. Debian: apt install gcc libc6-dev python3-dev. CC names another compiler.",
)
def compiler() -> str:
    """Build a tiny extension module with the compiler that FFCx would call."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if not (program := shutil.which(command[0])):
        raise Fault(f"there is no {command[0]}")
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        raise Fault(f"{program} is there, but no Python.h in {headers}")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <Python.h>\nint probe(void) { return PY_MAJOR_VERSION; }\n")
        command += ["-shared", "-fPIC", f"-I{headers}", str(source), "-o", f"{source}.so"]
        built = run(command, os.environ)
    if built.returncode:
        raise Fault(f"{program} fails: {complaint(built)}")
    return f"{program}, with Python's headers"


@_check(
    "gmsh",
    "Only .geo meshes need it. Run pip install gmsh, and on Debian: apt install libglu1-mesa "
    "libgl1 libxcursor1 libxft2 libxinerama1 libgomp1",
)
def gmsh() -> str:
    module = importlib.import_module("gmsh")
    module.initialize(readConfigFiles=False)
    module.finalize()
    return str(module.__version__)


@_check(
    "Renderer",
    "Pictures of 2D and 3D fields are left out without one. Debian: apt install libosmesa6, "
    "or where that is gone, libegl1 libgl1-mesa-dri",
)
def renderer() -> str:
    from gslf_uq.output import pictures

    if found := pictures.renderer():
        return found
    raise Fault("no OpenGL that works without a screen")


@_check("Kernel cache", "Set NUMBA_CACHE_DIR to a folder that you can write to.", essential=True)
def kernel_cache() -> str:
    """Find where numba would keep the kernels: the first of its choices that is writable."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    choices = [Path(__file__).parents[2] / "meshes" / "__pycache__", user_cache / "numba"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        choices.insert(0, Path(chosen))
    for folder in choices:
        if _is_writable(folder):
            return str(folder)
    raise Fault(f"none of these can be written to: {', '.join(map(str, choices))}")


@_check("Form cache", "Set GSLF_UQ_FORM_CACHE to a folder that you can write to.")
def form_cache() -> str:
    chosen = os.environ.get("GSLF_UQ_FORM_CACHE")
    folder = Path(chosen or _after_mpi("dolfinx.jit").get_options()["cache_dir"]).expanduser()
    if _is_writable(folder):
        return str(folder)
    if any(folder.glob("gslf-uq-*/*.c.cached")):
        return f"{folder}, read-only, with compiled forms"
    raise Fault(f"{folder} cannot be written to")


def _after_mpi(module: str) -> ModuleType:
    start_mpi()
    return importlib.import_module(module)


def _is_writable(folder: Path) -> bool:
    """Whether files can be made in `folder`, once it is made. It is not made here."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def run(command: list[str], environment: Mapping[str, str], seconds: float = 60) -> Finished:
    options: Any = {"stdin": subprocess.DEVNULL, "encoding": "utf-8", "errors": "replace"}
    return subprocess.run(command, env=environment, capture_output=True, timeout=seconds, **options)


def complaint(process: Finished) -> str:
    """The line of its standard error that best says why a process failed."""
    lines = [line for line in process.stderr.splitlines() if any(map(str.isalpha, line))]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or [f"status {process.returncode}"])[0].strip()
