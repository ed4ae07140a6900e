"""Which DOLFINx, PETSc and MPI are installed, and whether they will do."""

import contextlib
import platform
from collections.abc import Iterator
from importlib import metadata

from gslf_uq.errors import InputError

SUPPORTED_DOLFINX = "0.11"
STACK_CURE = (
    f"Load a DOLFINx {SUPPORTED_DOLFINX} with real, double-precision PETSc, or install gslf-uq "
    "with its extra [binary] in an environment of its own."
)


def require_stack() -> None:
    """Start MPI, and refuse a DOLFINx or PETSc that the package cannot work with."""
    # mpi4py must load the MPI library before DOLFINx and PETSc bind to it.
    with _loading("MPI"):
        from mpi4py import MPI  # noqa: F401
    with _loading("DOLFINx"):
        import dolfinx
    if dolfinx.__version__.split(".")[:2] != SUPPORTED_DOLFINX.split("."):
        raise InputError(f"DOLFINx {dolfinx.__version__} is not supported. {STACK_CURE}")
    with _loading("PETSc"):
        from petsc4py import PETSc
    if (scalar := PETSc.ScalarType.__name__) != "float64":  # type: ignore[attr-defined]
        raise InputError(f"this PETSc computes in {scalar}, and float64 is needed. {STACK_CURE}")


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
    import dolfinx
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "gslf-uq": _installed("gslf-uq"),
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    } | {name: _installed(name) for name in ("numpy", "scipy", "numba")}


def _installed(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:  # it is on PYTHONPATH without having been installed
        return "unknown"
