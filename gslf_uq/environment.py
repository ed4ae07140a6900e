"""Which DOLFINx, PETSc and MPI are installed, and whether they will do."""

import contextlib
import os
import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from packaging.version import Version

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.running.launcher import is_alone

_WHEEL = "dolfinx-solver-real"
OLDEST_DOLFINX, NEWEST_DOLFINX = "0.9", "0.11"
STACK_CURE = (
    f"Load a DOLFINx {OLDEST_DOLFINX} to {NEWEST_DOLFINX} with real, double-precision PETSc, or "
    "install gslf-uq with its extra [binary] in an environment of its own."
)


def release_of(version: str) -> tuple[int, ...]:
    return Version(version).release[:2]


def stack_notes() -> list[str]:
    """A note, if DOLFINx is newer than any release that was tested."""
    import dolfinx

    if release_of(dolfinx.__version__) <= release_of(NEWEST_DOLFINX):
        return []
    return [f"DOLFINx {dolfinx.__version__} is newer than {NEWEST_DOLFINX}, the last one tested."]


def require_stack() -> None:
    """Start MPI, and refuse a DOLFINx or PETSc that the package cannot work with."""
    start_mpi()  # before DOLFINx and PETSc bind to the MPI library
    if "dolfinx.fem.petsc" not in sys.modules and _h5py_brings_its_hdf5():
        # Later, the user's h5py would bind to the HDF5 of DOLFINx and fail.
        with contextlib.suppress(Exception):
            import h5py  # noqa: F401
    load_dolfinx()
    load_petsc()


def load_dolfinx() -> ModuleType:
    """Import DOLFINx once MPI has started, or raise InputError."""
    with _loading("DOLFINx"):
        import dolfinx
    if release_of(dolfinx.__version__) < release_of(OLDEST_DOLFINX):
        raise InputError(f"DOLFINx {dolfinx.__version__} is not supported. {STACK_CURE}")
    return dolfinx


def load_petsc() -> str:
    """Import PETSc once MPI has started, and return its version, or raise InputError."""
    with _loading("PETSc"):
        from petsc4py import PETSc
    if (scalar := PETSc.ScalarType.__name__) != "float64":
        raise InputError(f"this PETSc computes in {scalar}, and float64 is needed. {STACK_CURE}")
    return ".".join(map(str, PETSc.Sys.getVersion()))


def start_mpi() -> str:
    """Load and initialise MPI, and return its vendor and version, or raise InputError."""
    # The MPICH of the binary extra knows no PMIx, and aborts where it sees a sign of it.
    under_pmix = "PMIX_NAMESPACE" in os.environ and "mpi4py.MPI" not in sys.modules
    if under_pmix and _installed(_WHEEL):
        if "PMI_RANK" in os.environ:
            # Its own mpirun has started us, through an srun whose default is PMIx.
            os.environ.setdefault("MPIR_CVAR_PMI_VERSION", "1")
        elif is_alone():  # as in the shell of srun --pty
            for name in [name for name in os.environ if name.startswith("PMIX_")]:
                del os.environ[name]
        else:
            raise InputError(
                "the launcher speaks PMIx, as Open MPI's mpirun and srun --mpi=pmix do, and does "
                "not belong to the MPICH that mpi4py uses. Use "
                f"{Path(sys.executable).with_name('mpirun')} or srun --mpi=pmi2."
            )
    with _loading("MPI"):
        from mpi4py import MPI
    vendor, release = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, release))}"


def start_mpi_for_wheel() -> None:
    """Start MPI within the import of the wheel's PETSc or DOLFINx. A site's own needs no help."""
    if _installed(_WHEEL):
        try:
            start_mpi()
        except InputError as error:
            raise ImportError(str(error)) from None


@contextlib.contextmanager
def _loading(name: str) -> Iterator[None]:
    # A mismatched build may raise anything: ValueError for NumPy's ABI, AssertionError for PETSc.
    try:
        yield
    except Exception as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"{name} cannot be loaded: {cause}. {STACK_CURE}") from None


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    require_stack()
    stack = {"dolfinx": load_dolfinx().__version__, "petsc": load_petsc(), "mpi": start_mpi()}
    return python_versions() | stack | {"numba": _installed("numba") or "unknown"}


def python_versions() -> dict[str, str]:
    """The versions that the fields alone depend on."""
    found = {name: _installed(name) or "unknown" for name in ("gslf-uq", "numpy", "scipy")}
    return found | {"python": platform.python_version()}


def _h5py_brings_its_hdf5() -> bool:
    """Whether h5py has an HDF5 of its own, as that of pip does and a site's does not."""
    spec = find_spec("h5py")
    return bool(spec and spec.origin and Path(spec.origin).parent.with_name("h5py.libs").is_dir())


def _installed(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
