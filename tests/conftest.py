# mpi4py must load the MPI library before any test imports DOLFINx.
from mpi4py import MPI  # noqa: F401
