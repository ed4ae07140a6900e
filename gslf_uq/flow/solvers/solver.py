"""The linear solve: Cholesky when small, conjugate gradients with multigrid when large."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.assembly import Pattern, Stiffness, stiffness
from gslf_uq.flow.solvers import ksp as recipes
from gslf_uq.flow.solvers import smoothers
from gslf_uq.flow.solvers.ksp import CSR, Workspace
from gslf_uq.flow.solvers.smoothers import Blocks
from gslf_uq.flow.solvers.thinning import thinning
from gslf_uq.meshes import stretch
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import prolongation
from gslf_uq.meshes.simplex import kernel
from gslf_uq.meshes.stretch import Metric

# Vertex counts by dimension: where multigrid overtakes Cholesky, where its coarsest level lies,
# and where algebraic multigrid must take over because there are no nested levels.
_MULTIGRID_FROM = {1: np.inf, 2: 3000, 3: 2000}
_COARSEST_UP_TO = {2: 1200, 3: 1000}
_CHOLESKY_UP_TO = {1: np.inf, 2: 300_000, 3: 30_000}
# In 2D: how much later multigrid overtakes on a cut mesh, and where LU beats every Cholesky.
_LATER_IF_CUT, _LU_PAYS = 7 / 3, range(250, 2500)
# Beyond it, as where cells are cut many times, a batch is worth ordering for less fill.
_WIDEST_BAND = 28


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
            After a batch, the first two have an entry for each sample.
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
            if mesh.sample_ids.count > 1:
                vertices = vertices[_places_in_band(mesh)[vertices].argsort(kind="stable")]
            numbering = np.full(len(free), -1, np.int32)
            numbering[vertices] = np.arange(len(vertices))
            mesh.cache[self, "unknowns"] = Unknowns(vertices, numbering)
        return mesh.cache[self, "unknowns"]

    def solve(
        self, mesh: SimplexMesh, matrix: Stiffness, conductivity: Floats, load: Floats
    ) -> Floats:
        """The values at the unknowns."""
        unknowns = self.unknowns(mesh)
        values = np.zeros(len(unknowns))
        if not load.any():
            return values
        # PETSc's test for a zero pivot is absolute, and permeabilities are near 1e-12.
        scale = 1 / (conductivity.min() * mesh.volumes[0] ** (1 - 2 / mesh.dimension))
        csr = self._rows(mesh, matrix, scale, conductivity.shape[1])
        load = scale * load
        with Workspace() as work:
            operator, b, x = work.operator(csr), work.vector(load), work.vector(values)
            ksp = work.ksp(operator, self.options)
            self._configure(ksp, work, mesh, csr, conductivity, matrix.leaks, scale)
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
            f"solver; the coefficient ranges from {conductivity.min():.3g} to "
            f"{conductivity.max():.3g}"
        )

    def unused_options(self) -> list[str]:
        """Try the options on a small system. Returns those that PETSc did not look at."""
        if not self.options:
            return []
        used = self._try_options(with_levels=False)
        if self.options.get("pc_type", "mg") == "mg":
            used |= self._try_options(with_levels=True)
        return [name for name in self.options if name not in used]

    def _rows(self, mesh: SimplexMesh, matrix: Stiffness, scale: float, axes: int) -> CSR:
        unknowns = self.unknowns(mesh)
        if not mesh.lasting or matrix.ends is not mesh.edges.ends:
            starts, columns, entries = matrix.rows(unknowns.numbering, len(unknowns))
            return starts, columns, np.multiply(entries, scale, out=entries)
        if (self, "pattern") not in mesh.cache:
            mesh.cache[self, "pattern"] = Pattern(mesh, unknowns.numbering, len(unknowns), axes)
        return mesh.cache[self, "pattern"].rows(matrix, scale)

    def _try_options(self, with_levels: bool) -> set[str]:
        # Large enough for MUMPS and for GAMG's levels, and easy enough for any method.
        size = 1000
        system = scipy.sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
        with Workspace() as work:
            operator = work.operator(recipes.csr_of(system))
            ksp = work.ksp(operator, self.options)
            if with_levels:
                self._configure_levels(ksp, 2)
                identity = recipes.csr_of(scipy.sparse.eye_array(size))
                ksp.pc.setMGInterpolation(1, work.matrix(identity, size))
                ksp.pc.getMGCoarseSolve().setOperators(operator)
            else:
                self._configure_direct(ksp, size)
            try:
                work.apply_options(ksp, self.options)
                ksp.solve(work.vector(np.ones(size)), work.vector(np.zeros(size)))
            except PETSc.Error as error:
                cause = str(error).splitlines()[-1].removeprefix("[0] ")
                raise InputError(f"PETSc refuses these options: {cause}") from None
            return set(filter(recipes.option_was_used, self.options))

    def _configure(
        self,
        ksp: PETSc.KSP,
        work: Workspace,
        mesh: SimplexMesh,
        csr: CSR,
        conductivity: Floats,
        leaks: Floats | None,
        scale: float,
    ) -> None:
        if mesh.sample_ids.count > 1:
            if _band_width(*csr[:2]) <= _WIDEST_BAND:
                recipes.use_factors(ksp, "cholesky", "natural")
            else:
                recipes.use_cholesky(ksp, len(mesh.points))
            return
        meshes, metric = self._nested_meshes(mesh), stretch.metric_of(conductivity)
        if self.options.get("pc_type", "mg") != "mg":
            self._configure_flat(ksp, len(mesh.points), mesh.dimension)
            return
        is_large = len(meshes[0].points) > _CHOLESKY_UP_TO[mesh.dimension]
        if (len(meshes) > 1 or is_large) and self._defeats_multigrid(mesh.background, metric):
            self._configure_direct(ksp, len(mesh.points))
            return
        if len(meshes) == 1:
            self._configure_coarsest(ksp, work, mesh, csr, metric)
            return
        self._configure_levels(ksp, len(meshes))
        integrals = conductivity.T * mesh.volumes
        for level in range(len(meshes) - 1, 0, -1):
            fine, coarse = meshes[level], meshes[level - 1]
            assert fine.descent is not None
            ksp.pc.setMGInterpolation(level, self._prolongation(work, fine))
            self._configure_smoother(ksp.pc.getMGSmoother(level), work, fine, csr, metric)
            # On nested P1 spaces the Galerkin operator is that of the averaged coefficient.
            parent = fine.descent.parent
            integrals = np.array([np.bincount(parent, row, len(coarse.cells)) for row in integrals])
            leaks = None if leaks is None else _restriction(fine) @ leaks
            matrix = stiffness(coarse, np.ascontiguousarray((integrals / coarse.volumes).T), leaks)
            csr = self._rows(coarse, matrix, scale, len(integrals))
            ksp.pc.getMGSmoother(level - 1).setOperators(work.operator(csr))
        self._configure_coarsest(ksp.pc.getMGCoarseSolve(), work, meshes[0], csr, metric)
        recipes.apply_once(ksp.pc.getMGCoarseSolve())

    def _configure_levels(self, ksp: PETSc.KSP, count: int) -> None:
        recipes.use_krylov(ksp, self.tolerance, self.options)
        ksp.pc.setType("mg")
        ksp.pc.setMGLevels(count)
        ksp.pc.getMGSmoother(count - 1).setOperators(*ksp.getOperators())

    def _configure_coarsest(
        self, ksp: PETSc.KSP, work: Workspace, mesh: SimplexMesh, csr: CSR, metric: Metric
    ) -> None:
        """For a mesh with no level beneath it."""
        size, dimension = len(mesh.points), mesh.dimension
        if size <= _CHOLESKY_UP_TO[dimension] or (blocks := self._blocks(mesh, metric)) is None:
            self._configure_flat(ksp, size, dimension)
            return
        # GAMG fails on stretched cells, so it gets a level on which they are round.
        if (self, "thinning", metric) not in mesh.cache:
            mesh.cache[self, "thinning", metric] = thinning(
                mesh, self.unknowns(mesh).vertices, metric
            )
        weights = mesh.cache[self, "thinning", metric]
        interpolation = work.matrix(recipes.csr_of(weights), weights.shape[1])
        self._configure_levels(ksp, 2)
        ksp.pc.setMGInterpolation(1, interpolation)
        smoothers.use_blocks(ksp.pc.getMGSmoother(1), work, csr, blocks)
        coarse = ksp.pc.getMGCoarseSolve()
        coarse.setOperators(work.galerkin(ksp.getOperators()[0], interpolation))
        if weights.shape[1] > _MULTIGRID_FROM[dimension]:
            coarse.pc.setType("gamg")
        else:
            recipes.use_cholesky(coarse, weights.shape[1], final=not self.options)
        recipes.apply_once(coarse)

    def _configure_flat(self, ksp: PETSc.KSP, size: int, dimension: int) -> None:
        if dimension == 2 and size in _LU_PAYS and not self.options:
            recipes.use_factors(ksp, "lu", "nd")
        elif size <= _CHOLESKY_UP_TO[dimension]:
            self._configure_direct(ksp, size)
        else:
            recipes.use_krylov(ksp, self.tolerance, self.options)
            ksp.pc.setType("gamg")

    def _configure_direct(self, ksp: PETSc.KSP, size: int) -> None:
        recipes.use_cholesky(ksp, size, final=not self.options)
        if {"pc_type", "ksp_type"} & self.options.keys():
            recipes.use_krylov(ksp, self.tolerance, self.options)

    def _configure_smoother(
        self, smoother: PETSc.KSP, work: Workspace, mesh: SimplexMesh, csr: CSR, metric: Metric
    ) -> None:
        assert mesh.descent is not None
        pieces = np.empty(0, int) if mesh.descent.pieces is None else mesh.descent.pieces
        strip = np.unique(self.unknowns(mesh).numbering[mesh.cells[pieces]])
        if len(strip := strip[strip >= 0]):
            smoothers.use_strip(smoother, work, strip)
        elif mesh.lasting and (blocks := self._blocks(mesh, metric)) is not None:
            smoothers.use_blocks(smoother, work, csr, blocks)
        else:
            smoothers.use_points(smoother, stretch.measure(mesh, metric))

    def _blocks(self, mesh: SimplexMesh, metric: Metric) -> Blocks | None:
        """The strongly coupled unknowns, if there are such and they are not mostly one block."""
        if (self, "blocks", metric) not in mesh.cache:
            blocks = None
            if smoothers.needs_blocks(stretch.measure(mesh, metric)):
                blocks = Blocks.of(
                    stretch.blocks(mesh, metric), mesh.cells, self.unknowns(mesh).vertices
                )
                blocks = blocks if blocks.largest <= len(mesh.points) / 2 else None
            mesh.cache[self, "blocks", metric] = blocks
        return mesh.cache[self, "blocks", metric]

    def _defeats_multigrid(self, mesh: SimplexMesh, metric: Metric) -> bool:
        shape = stretch.measure(mesh, metric)
        slow = smoothers.points_are_too_slow(shape, len(mesh.points), mesh.dimension)
        return slow and self._blocks(mesh, metric) is None

    def _nested_meshes(self, mesh: SimplexMesh) -> list[SimplexMesh]:
        """The multigrid levels, from the coarsest to `mesh`."""
        meshes = [mesh]
        is_cut = mesh.dimension == 2 and mesh.background is not mesh
        if len(mesh.points) >= _MULTIGRID_FROM[mesh.dimension] * (_LATER_IF_CUT if is_cut else 1):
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

    def _prolongation(self, work: Workspace, fine: SimplexMesh) -> PETSc.Mat:
        assert fine.descent is not None
        if (self, "prolongation") in fine.cache:
            return fine.cache[self, "prolongation"]
        rows, columns = self.unknowns(fine), self.unknowns(fine.descent.coarser)
        block = prolongation(fine)[rows.vertices][:, columns.vertices]
        block.sort_indices()
        matrix = recipes.matrix_of(recipes.csr_of(block), len(columns))
        if not fine.lasting:
            return work.own(matrix)
        fine.cache[self, "prolongation"] = matrix
        return matrix


def _restriction(fine: SimplexMesh) -> scipy.sparse.sparray:
    if "restriction" not in fine.cache:
        fine.cache["restriction"] = prolongation(fine).T
    return fine.cache["restriction"]


def _places_in_band(mesh: SimplexMesh) -> Floats:
    """An order of a batch's vertices with little fill, found once and not for every matrix."""
    copies = mesh.background
    if "band" not in copies.cache:
        ends, size = copies.edges.ends.T, len(copies.points)
        graph = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
        places = reverse_cuthill_mckee(graph).argsort().astype(float)
        copies.cache["band"] = places, places[copies.cells].mean(axis=1)
    of_vertices, of_cells = copies.cache["band"]
    places = np.empty(len(mesh.points))
    if mesh.descent is not None and (pieces := mesh.descent.pieces) is not None:
        places[mesh.cells.take(pieces, axis=0)] = of_cells[mesh.descent.parent[pieces], None]
    places[: len(of_vertices)] = of_vertices
    return places


@kernel
def _band_width(starts: Indices, columns: Indices) -> float:
    """How far rows reach left of the diagonal, as the root mean square that a factor's cost has."""
    rows, total = len(starts) - 1, 0.0
    for row in range(rows):
        total += float(row - columns[starts[row] : starts[row + 1]].min()) ** 2
    return (total / rows) ** 0.5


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
