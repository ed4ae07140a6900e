"""Which DOLFINx, PETSc and MPI are installed, and whether they will do."""

import platform
from importlib import metadata

from gslf_uq.errors import InputError

SUPPORTED_DOLFINX = "0.11"
_CURE = "Install gslf-uq with its extra [binary], or load a DOLFINx 0.11 with real scalars."


def require_stack() -> None:
    """Start MPI, and refuse a DOLFINx or PETSc that the package cannot work with."""
    try:
        # mpi4py must load the MPI library before DOLFINx and PETSc bind to it.
        from mpi4py import MPI  # noqa: F401, I001
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"DOLFINx, PETSc and MPI cannot be loaded: {cause}. {_CURE}") from None
    if dolfinx.__version__.split(".")[:2] != SUPPORTED_DOLFINX.split("."):
        raise InputError(f"DOLFINx {dolfinx.__version__} is not supported. {_CURE}")
    if (scalar := PETSc.ScalarType.__name__) != "float64":  # type: ignore[attr-defined]
        raise InputError(f"this PETSc computes in {scalar}, and float64 is needed. {_CURE}")


def versions() -> dict[str, str]:
    import dolfinx
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "gslf-uq": metadata.version("gslf-uq"),
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    } | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
