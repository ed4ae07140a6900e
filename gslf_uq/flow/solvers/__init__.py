"""Linear solves, all by PETSc."""
