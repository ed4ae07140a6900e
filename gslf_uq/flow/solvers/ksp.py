"""PETSc objects that last for one solve, and the methods that a KSP can be given."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import scipy.sparse
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import dolfinx_versions

type CSR = tuple[Indices, Indices, Floats]

MOST_ITERATIONS = 300
_PREFIX, _OWN_PREFIX = "gslf_", "gslfown_"
# Below this size MUMPS spends longer on its set-up than PETSc's own Cholesky on everything.
_MUMPS_PAYS_FROM = 1000
_ORDERING, _MINIMUM_FILL = 7, 2


class Workspace(ExitStack):
    """An owner of PETSc objects. One that outlived its mesh would have a dead communicator."""

    def own[T](self, petsc_object: T) -> T:
        self.callback(petsc_object.destroy)  # type: ignore[attr-defined]
        return petsc_object

    def matrix(self, csr: CSR, columns: int) -> PETSc.Mat:
        return self.own(matrix_of(csr, columns))

    def shared_matrix(self, csr: CSR, own_columns: int, comm: PETSc.Comm) -> PETSc.Mat:
        """A distributed matrix from this rank's rows, with global columns."""
        starts, indices = (array.astype(PETSc.IntType, copy=False) for array in csr[:2])
        size = (len(starts) - 1, None), (own_columns, None)
        return self.own(PETSc.Mat().createAIJ(size, csr=(starts, indices, csr[2]), comm=comm))

    def operator(self, csr: CSR) -> PETSc.Mat:
        matrix = self.matrix(csr, len(csr[0]) - 1)
        # Otherwise MUMPS pivots, and on slivers outgrows the memory that it has reserved.
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def galerkin(self, operator: PETSc.Mat, interpolation: PETSc.Mat) -> PETSc.Mat:
        coarse = self.own(operator.ptap(interpolation))
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        return coarse

    def vector(self, values: Floats) -> PETSc.Vec:
        return self.own(PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF))

    def ksp(self, matrix: PETSc.Mat, options: Mapping[str, Any] | None = None) -> PETSc.KSP:
        """A new solver. It needs its `options` now, since the levels of multigrid copy a prefix."""
        ksp = self.own(PETSc.KSP().create(matrix.comm))
        if options:
            ksp.setOptionsPrefix(_PREFIX)
        ksp.setOperators(matrix)
        return ksp

    def apply_options(self, ksp: PETSc.KSP, options: Mapping[str, Any]) -> None:
        """Set the user's options, which stay in PETSc's database until the solve is over."""
        for name, value in options.items():
            PETSc.Options(_PREFIX)[name] = value
            self.callback(PETSc.Options(_PREFIX).delValue, name)
        if options:
            ksp.setFromOptions()


def matrix_of(csr: CSR, columns: int) -> PETSc.Mat:
    """A matrix on this rank alone, which shares the arrays."""
    starts, indices = (array.astype(PETSc.IntType, copy=False) for array in csr[:2])
    size = len(starts) - 1, columns
    return PETSc.Mat().createAIJWithArrays(size, (starts, indices, csr[2]), comm=PETSc.COMM_SELF)


def csr_of(matrix: scipy.sparse.sparray) -> CSR:
    rows = matrix.tocsr()
    return rows.indptr, rows.indices, rows.data


def option_was_used(name: str) -> bool:
    return dolfinx_versions.option_was_used(_PREFIX + name)


def use_cholesky(ksp: PETSc.KSP, size: int, final: bool = True) -> None:
    """Solve by Cholesky. Unless that is `final`, no factor is made, so options can change it."""
    ksp.setType("preonly")
    ksp.pc.setType("cholesky")
    if (size >= _MUMPS_PAYS_FROM or ksp.comm.size > 1) and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.pc.setFactorSolverType("mumps")
        if final:
            # MUMPS's own choice for larger matrices, a graph partitioner, takes twice as long.
            ksp.pc.setFactorSetUpSolverType()
            ksp.pc.getFactorMatrix().setMumpsIcntl(_ORDERING, _MINIMUM_FILL)
    else:
        # A band is quick to find, but nested dissection leaves far less fill in a large matrix.
        ksp.pc.setFactorOrdering("rcm" if size < _MUMPS_PAYS_FROM else "nd")


def use_factors(ksp: PETSc.KSP, kind: str, ordering: str) -> None:
    """Solve by one of PETSc's own factorisations."""
    ksp.setType("preonly")
    ksp.pc.setType(kind)
    ksp.pc.setFactorOrdering(ordering)


def use_chebyshev(ksp: PETSc.KSP, degree: int, low: float, high: float) -> None:
    """Damp the preconditioned eigenvalues from `low` to `high`; none below their sum grows."""
    ksp.setType("chebyshev")
    ksp.setTolerances(max_it=degree)
    # petsc4py has no call for the interval.
    prefix, database = ksp.getOptionsPrefix(), PETSc.Options(_OWN_PREFIX)
    database["ksp_chebyshev_eigenvalues"] = f"{low},{high}"
    ksp.setOptionsPrefix(_OWN_PREFIX)
    ksp.setFromOptions()
    database.delValue("ksp_chebyshev_eigenvalues")
    ksp.setOptionsPrefix(prefix)


def use_krylov(ksp: PETSc.KSP, tolerance: float, options: Mapping[str, Any]) -> None:
    """Conjugate gradients, unless the `options` go on to choose another method."""
    ksp.setType("cg")
    if options.get("ksp_type", "cg") == "cg":
        # With a good preconditioner this norm is the energy of the error, whatever the contrast.
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=tolerance, atol=0, max_it=MOST_ITERATIONS)


def apply_once(ksp: PETSc.KSP) -> None:
    """Make a solver a fixed linear map, as a part of a preconditioner must be."""
    ksp.setType("preonly")
    ksp.setNormType(PETSc.KSP.NormType.NONE)


def succeeds(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> bool:
    try:
        ksp.solve(b, x)
    except PETSc.Error:
        return False
    return ksp.getConvergedReason() > 0 and math.isfinite(x.norm())
