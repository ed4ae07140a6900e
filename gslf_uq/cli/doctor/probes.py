"""The doctor's probes: python -m gslf_uq.cli.doctor.probes NAME.

Each returns what it found, or raises. The process prints either in one line and exits with 0 or 1.
"""

import importlib.util
import os
import platform
import resource
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path
from types import ModuleType

from packaging.version import Version

from gslf_uq.environment import OLDEST_DOLFINX, STACK_CURE, release_of, stack_notes, start_mpi

_LIBRARIES = "numpy scipy numba pydantic h5py matplotlib jinja2 rich threadpoolctl"
_PRINT_WORLD_SIZE = """
from gslf_uq.environment import start_mpi
start_mpi()
from mpi4py import MPI
print(f"size={MPI.COMM_WORLD.size};")
"""
_SHARED_MEGABYTES_PER_RANK = 6  # measured with MPICH on UCX
_LAUNCH_SECONDS = 60


class Fault(Exception):
    """What a probe found wrong, worded for the user."""


def python() -> str:
    for name in _LIBRARIES.split():
        importlib.import_module(name)
    return f"{platform.python_version()}, {sys.executable}"


def libraries() -> str:
    """Whether an older copy stands on the path before one that pip put in this environment."""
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


def mpi() -> str:
    vendor, release = _after_mpi("mpi4py.MPI").get_vendor()
    return f"{vendor} {'.'.join(map(str, release))}, mpi4py {_after_mpi('mpi4py').__version__}"


def dolfinx() -> str:
    module = _after_mpi("dolfinx")
    found = f"{module.__version__}, {module.__path__[0]}"
    if release_of(module.__version__) < release_of(OLDEST_DOLFINX):
        raise Fault(f"{found}, is not supported")
    return ". ".join([found, *stack_notes()])


def petsc() -> str:
    PETSc = _after_mpi("petsc4py.PETSc")
    scalar = PETSc.ScalarType.__name__
    found = f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {scalar} scalars"
    if scalar != "float64":
        raise Fault(f"{found}, where float64 is needed")
    return found


def mumps() -> str:
    if not _after_mpi("petsc4py.PETSc").Sys.hasExternalPackage("mumps"):
        raise Fault("this PETSc was built without it")
    return "in PETSc"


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
    }
    ranks = _run([found, "-n", "2", sys.executable, "-c", _PRINT_WORLD_SIZE], oversubscribe)
    if ranks.stdout.count("size=2;") == 2:
        return f"{found} belongs to this MPI"
    if "size=1;" in ranks.stdout:
        raise Fault(f"{found} belongs to another MPI: each rank is alone{hint}")
    if "does not belong" in ranks.stderr:
        raise Fault(f"{found} belongs to another MPI{hint}")
    raise Fault(f"{found} could not start 2 ranks ({_complaint(ranks)}){hint}")


def shared_memory() -> str:
    if not Path("/dev/shm").is_dir():
        return "no /dev/shm to run out of"
    free = shutil.disk_usage("/dev/shm").free // 2**20
    ranks = free // _SHARED_MEGABYTES_PER_RANK
    if ranks < (os.cpu_count() or 1):
        raise Fault(f"{free} MB free in /dev/shm, enough for about {ranks} ranks")
    return f"{free:,} MB free in /dev/shm"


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
        built = _run(
            [*command, "-shared", "-fPIC", f"-I{headers}", str(source), "-o", f"{source}.so"]
        )
    if built.returncode:
        raise Fault(f"{program} fails: {_complaint(built)}")
    return f"{program}, with Python's headers"


def gmsh() -> str:
    module = importlib.import_module("gmsh")
    module.initialize(readConfigFiles=False)
    module.finalize()
    return str(module.__version__)


def renderer() -> str:
    from gslf_uq.output import pictures

    if found := pictures.renderer():
        return found
    raise Fault("no OpenGL that works without a screen")


def kernel_cache() -> str:
    """Where numba would keep the kernels of `meshes`: the first of its choices that is writable."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    choices = [Path(__file__).parents[2] / "meshes" / "__pycache__", user_cache / "numba"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        choices.insert(0, Path(chosen))
    for folder in choices:
        if _is_writable(folder):
            return str(folder)
    raise Fault(f"none of these can be written to: {', '.join(map(str, choices))}")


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


def _run(
    command: list[str], settings: dict[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        env=(settings or {}) | dict(os.environ),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=_LAUNCH_SECONDS,
    )


def _complaint(process: subprocess.CompletedProcess[str]) -> str:
    lines = [line for line in process.stderr.splitlines() if any(map(str.isalpha, line))]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or [f"status {process.returncode}"])[0].strip()


def main(probe: str) -> int:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with os.fdopen(os.dup(1), "w", encoding="utf-8", errors="replace") as answer:
        os.dup2(2, 1)  # what the libraries print must not mix with the answer
        try:
            print(globals()[probe](), file=answer)
        except Exception as error:
            cause = str(error).removesuffix(f". {STACK_CURE}").partition("\n")[0]
            print(cause or type(error).__name__, file=answer)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
