"""PETSc objects that last for one solve."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices

type CSR = tuple[Indices, Indices, Floats]

_PREFIX = "gslf_"
# Below this size MUMPS spends longer on its set-up than PETSc's own Cholesky on everything.
_MUMPS_PAYS_FROM = 1000
_ORDERING, _MINIMUM_FILL = 7, 2


class Workspace(ExitStack):
    """Destroys its PETSc objects on exit: one that outlives its mesh has a dead communicator."""

    def own[T](self, petsc_object: T) -> T:
        self.callback(petsc_object.destroy)  # type: ignore[attr-defined]
        return petsc_object

    def matrix(self, csr: CSR, columns: int) -> PETSc.Mat:
        starts, indices = (array.astype(PETSc.IntType, copy=False) for array in csr[:2])
        arrays = starts, indices, csr[2]
        size = len(starts) - 1, columns
        return self.own(PETSc.Mat().createAIJWithArrays(size, arrays, comm=PETSc.COMM_SELF))

    def operator(self, csr: CSR) -> PETSc.Mat:
        matrix = self.matrix(csr, len(csr[0]) - 1)
        # Otherwise MUMPS pivots, and on slivers outgrows the memory that it has reserved.
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def vector(self, values: Floats) -> PETSc.Vec:
        return self.own(PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF))

    def ksp(self, matrix: PETSc.Mat) -> PETSc.KSP:
        ksp = self.own(PETSc.KSP().create(matrix.comm))
        ksp.setOperators(matrix)
        return ksp

    def apply_options(self, ksp: PETSc.KSP, options: Mapping[str, Any]) -> None:
        """Set the user's options, which stay in PETSc's database until the solve is over."""
        if not options:
            return
        database = PETSc.Options(_PREFIX)
        for name, value in options.items():
            database[name] = value
            self.callback(database.delValue, name)
        ksp.setOptionsPrefix(_PREFIX)
        ksp.setFromOptions()


def option_was_used(name: str) -> bool:
    return PETSc.Options(_PREFIX).used(name)


def use_cholesky(ksp: PETSc.KSP, size: int, final: bool = True) -> None:
    """Unless this choice is `final`, no factor is made yet, so that options can still change it."""
    ksp.setType("preonly")
    ksp.pc.setType("cholesky")
    if (size >= _MUMPS_PAYS_FROM or ksp.comm.size > 1) and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.pc.setFactorSolverType("mumps")
        if final:
            # MUMPS's own choice for larger matrices, a graph partitioner, takes twice as long.
            ksp.pc.setFactorSetUpSolverType()
            ksp.pc.getFactorMatrix().setMumpsIcntl(_ORDERING, _MINIMUM_FILL)
    else:
        ksp.pc.setFactorOrdering("rcm")


def use_conjugate_gradients(ksp: PETSc.KSP, tolerance: float) -> None:
    ksp.setType("cg")
    # With a good preconditioner this norm is the energy of the error, whatever the contrast.
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=tolerance, atol=0, max_it=300)


def succeeds(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> bool:
    try:
        ksp.solve(b, x)
    except PETSc.Error:
        return False
    return ksp.getConvergedReason() > 0 and math.isfinite(x.norm())
