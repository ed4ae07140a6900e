"""Finite elements on DOLFINx and PETSc. A sample is seen only as a function with interfaces."""

from gslf_uq.environment import require_stack

require_stack()
