"""Finite elements on DOLFINx and PETSc. A sample is seen only as a function with interfaces."""

# mpi4py must load the MPI library before DOLFINx and PETSc bind to it.
from mpi4py import MPI  # noqa: F401
