"""The linear solve: Cholesky when small, conjugate gradients with multigrid when large."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError, SampleError
from gslf_uq.fem import ksp as recipes
from gslf_uq.fem.assembly import Stiffness, stiffness
from gslf_uq.fem.ksp import CSR, Workspace
from gslf_uq.fem.mesh import SimplexMesh
from gslf_uq.fem.refinement import prolongation
from gslf_uq.fem.simplex import kernel

# Vertex counts by dimension: where multigrid overtakes Cholesky, where its coarsest level lies,
# and where algebraic multigrid must take over because there are no nested levels.
_MULTIGRID_FROM = {1: np.inf, 2: 3000, 3: 2000}
_COARSEST_UP_TO = {2: 1200, 3: 1000}
_CHOLESKY_UP_TO = {1: np.inf, 2: 300_000, 3: 30_000}


@dataclass(frozen=True)
class Unknowns:
    """The vertices off the Dirichlet boundary, and each vertex's place among them, or -1."""

    vertices: Indices
    numbering: Indices

    def __len__(self) -> int:
        return len(self.vertices)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves for the unknown vertex values, and raises unless it has succeeded.

    Attributes:
        dirichlet: The level-1 facets with Dirichlet data.
        tolerance: The relative reduction of the error's energy norm, for iterative solves.
        options: PETSc options, without the leading dash, applied over the defaults.
        tally: Counts the solves, their vertices and iterations, and the rescues by a direct solve.
    """

    dirichlet: Mask
    tolerance: float = 1e-8
    options: Mapping[str, Any] = field(default_factory=dict)
    tally: Counter[str] = field(default_factory=Counter)

    def unknowns(self, mesh: SimplexMesh) -> Unknowns:
        if (self, "unknowns") not in mesh.cache:
            free = np.ones(len(mesh.points), bool)
            free[mesh.facets[self.dirichlet[mesh.facet_roots]]] = False
            vertices = np.flatnonzero(free)
            numbering = np.full(len(free), -1, np.int32)
            numbering[vertices] = np.arange(len(vertices))
            mesh.cache[self, "unknowns"] = Unknowns(vertices, numbering)
        return mesh.cache[self, "unknowns"]

    def solve(
        self, mesh: SimplexMesh, matrix: Stiffness, cell_means: Floats, load: Floats
    ) -> Floats:
        """The values at the unknowns."""
        self.tally.update(solves=1, vertices=len(mesh.points))
        unknowns = self.unknowns(mesh)
        values = np.zeros(len(unknowns))
        if not load.any():
            return values
        # PETSc's test for a zero pivot is absolute, and permeabilities are near 1e-12.
        scale = 1 / (cell_means.min() * mesh.volumes[0] ** (1 - 2 / mesh.dimension))
        csr = matrix.rows(unknowns.numbering, len(unknowns))
        np.multiply(csr[2], scale, out=csr[2])
        load = scale * load
        with Workspace() as work:
            operator, b, x = work.operator(csr), work.vector(load), work.vector(values)
            ksp = work.ksp(operator)
            self._configure(ksp, work, mesh, cell_means, scale)
            work.apply_options(ksp, self.options)
            if recipes.succeeds(ksp, b, x) and _relative_residual(*csr, values, load) < 1e-3:
                self.tally.update(iterations=ksp.getIterationNumber())
                return values
            ksp = work.ksp(operator)
            recipes.use_cholesky(ksp, len(values))
            if recipes.succeeds(ksp, b, x) and _relative_residual(*csr, values, load) < 1e-3:
                self.tally.update(rescues=1)
                return values
        raise SampleError(
            f"the linear system of {len(values)} unknowns could not be solved, even by a direct "
            f"solver; the coefficient ranges from {cell_means.min():.3g} to {cell_means.max():.3g}"
        )

    def unused_options(self) -> list[str]:
        """Try the options on a small system. Returns those that PETSc did not look at."""
        if not self.options:
            return []
        laplacian = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(9, 9))
        csr = laplacian.tocsr()
        with Workspace() as work:
            ksp = work.ksp(work.operator((csr.indptr, csr.indices, csr.data)))
            self._configure_flat(ksp, 9, 1)
            try:
                work.apply_options(ksp, self.options)
                ksp.solve(work.vector(np.ones(9)), work.vector(np.zeros(9)))
            except PETSc.Error as error:
                cause = str(error).splitlines()[-1].removeprefix("[0] ")
                raise InputError(f"PETSc refuses these options: {cause}") from None
            return [name for name in self.options if not recipes.option_was_used(name)]

    def _configure(
        self, ksp: PETSc.KSP, work: Workspace, mesh: SimplexMesh, cell_means: Floats, scale: float
    ) -> None:
        meshes = self._nested_meshes(mesh)
        if len(meshes) == 1 or self.options.get("pc_type", "mg") != "mg":
            self._configure_flat(ksp, len(mesh.points), mesh.dimension)
            return
        recipes.use_conjugate_gradients(ksp, self.tolerance)
        ksp.pc.setType("mg")
        ksp.pc.setMGLevels(len(meshes))
        ksp.pc.getMGSmoother(len(meshes) - 1).setOperators(*ksp.getOperators())
        integrals = cell_means * mesh.volumes
        for level in range(len(meshes) - 1, 0, -1):
            fine, coarse = meshes[level], meshes[level - 1]
            assert fine.descent is not None
            unknowns = self.unknowns(coarse)
            ksp.pc.setMGInterpolation(level, work.matrix(self._prolongation(fine), len(unknowns)))
            self._configure_smoother(ksp.pc.getMGSmoother(level), work, fine)
            # On nested P1 spaces the Galerkin operator is that of the averaged coefficient.
            integrals = np.bincount(fine.descent.parent, integrals, len(coarse.cells))
            matrix = stiffness(coarse, scale * integrals / coarse.volumes)
            operator = work.operator(matrix.rows(unknowns.numbering, len(unknowns)))
            ksp.pc.getMGSmoother(level - 1).setOperators(operator)
        coarsest = ksp.pc.getMGCoarseSolve()
        self._configure_flat(coarsest, len(meshes[0].points), mesh.dimension)
        coarsest.setType("preonly")
        coarsest.setNormType(PETSc.KSP.NormType.NONE)

    def _configure_flat(self, ksp: PETSc.KSP, size: int, dimension: int) -> None:
        if {"pc_type", "ksp_type"} & self.options.keys() or size > _CHOLESKY_UP_TO[dimension]:
            recipes.use_conjugate_gradients(ksp, self.tolerance)
            if "ksp_type" in self.options:
                ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        if size > _CHOLESKY_UP_TO[dimension]:
            ksp.pc.setType("gamg")
        else:
            recipes.use_cholesky(ksp, size, final=not self.options)

    def _configure_smoother(self, smoother: PETSc.KSP, work: Workspace, mesh: SimplexMesh) -> None:
        assert mesh.descent is not None
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        pieces = np.empty(0, int) if mesh.descent.pieces is None else mesh.descent.pieces
        strip = np.unique(self.unknowns(mesh).numbering[mesh.cells[pieces]])
        strip = strip[strip >= 0].astype(PETSc.IntType)
        if not len(strip):
            smoother.pc.setType("sor")
            return
        # Slivers defeat point smoothers. The cut cells form a thin strip: solve there exactly.
        smoother.pc.setType("asm")
        smoother.pc.setASMOverlap(0)
        smoother.pc.setASMLocalSubdomains(
            1, [work.own(PETSc.IS().createGeneral(strip, comm=PETSc.COMM_SELF))]
        )
        smoother.setUp()
        recipes.use_cholesky(smoother.pc.getASMSubKSP()[0], len(strip))

    def _nested_meshes(self, mesh: SimplexMesh) -> list[SimplexMesh]:
        """The multigrid levels, from the coarsest to `mesh`."""
        meshes = [mesh]
        if len(mesh.points) >= _MULTIGRID_FROM[mesh.dimension]:
            while (
                (descent := meshes[0].descent) is not None
                and descent.how != "adaptive"
                and len(meshes[0].points) > _COARSEST_UP_TO[mesh.dimension]
                and len(self.unknowns(descent.coarser))
            ):
                meshes.insert(0, descent.coarser)
        only_a_cut = len(meshes) == 2 and not mesh.lasting
        if only_a_cut and len(mesh.points) <= _CHOLESKY_UP_TO[mesh.dimension]:
            return [mesh]
        return meshes

    def _prolongation(self, fine: SimplexMesh) -> CSR:
        assert fine.descent is not None
        if (self, "prolongation") not in fine.cache:
            rows, columns = self.unknowns(fine), self.unknowns(fine.descent.coarser)
            block = prolongation(fine)[rows.vertices][:, columns.vertices]
            block.sort_indices()
            fine.cache[self, "prolongation"] = block.indptr, block.indices, block.data
        return fine.cache[self, "prolongation"]


@kernel
def _relative_residual(
    starts: Indices, columns: Indices, entries: Floats, x: Floats, b: Floats
) -> float:
    """‖b − Ax‖ / ‖b‖ with rows scaled by the diagonal: a check on whatever PETSc claims."""
    residual = size = 0.0
    for row in range(len(b)):
        difference, diagonal = b[row], 0.0
        for k in range(starts[row], starts[row + 1]):
            difference -= entries[k] * x[columns[k]]
            diagonal = max(diagonal, entries[k])
        residual += difference**2 / diagonal
        size += b[row] ** 2 / diagonal
    return (residual / size) ** 0.5
