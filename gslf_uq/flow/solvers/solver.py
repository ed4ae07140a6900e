"""The linear solve: Cholesky when small, conjugate gradients with multigrid when large."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.assembly import Stiffness, stiffness
from gslf_uq.flow.solvers import ksp as recipes
from gslf_uq.flow.solvers import smoothers
from gslf_uq.flow.solvers.ksp import CSR, Workspace
from gslf_uq.flow.solvers.semicoarsening import semicoarsening
from gslf_uq.flow.solvers.smoothers import Blocks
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


class Unknowns(NamedTuple):
    """The vertices off the Dirichlet boundary, and each vertex's place among them, or -1."""

    vertices: Indices
    numbering: Indices


@dataclass(frozen=True, eq=False)
class Solver:
    """The solver for the unknown vertex values. It raises unless it has succeeded.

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

    def solve(self, mesh: SimplexMesh, matrix: Stiffness, a: Floats, load: Floats) -> Floats:
        """Solve for the values at the unknowns. `a` is the conductivity that gave the matrix."""
        values = np.zeros(len(load))
        if not load.any():
            return values
        # PETSc's test for a zero pivot is absolute, and permeabilities are near 1e-12.
        scale = 1 / (a.min() * mesh.volumes[0] ** (1 - 2 / mesh.dimension))
        csr, load = matrix.rows(self.unknowns(mesh).numbering, len(load), scale), scale * load
        with Workspace() as work:
            ksp = work.ksp(work.operator(csr), self.options)
            _Setup(self, work, stretch.metric_of(a)).choose(ksp, mesh, csr, a, matrix.leaks, scale)
            b, x = work.vector(load), work.vector(values)
            if self.run(ksp, work, b, x, lambda: _relative_residual(*csr, values, load) < 1e-3):
                return values
        raise SampleError(
            f"the linear system of {len(values)} unknowns could not be solved, even by a direct "
            f"solver; the coefficient ranges from {a.min():.3g} to {a.max():.3g}"
        )

    def run(
        self, ksp: PETSc.KSP, work: Workspace, b: PETSc.Vec, x: PETSc.Vec, check: Callable[[], bool]
    ) -> bool:
        """Solve with the user's options, or failing that directly. Returns whether either did."""
        work.apply_options(ksp, self.options)
        if recipes.succeeds(ksp, b, x) and check():
            self.tally.update(iterations=ksp.getIterationNumber())
            return True
        ksp = work.ksp(ksp.getOperators()[0])
        recipes.use_cholesky(ksp, b.size, final=ksp.comm.size == 1)
        is_rescued = recipes.succeeds(ksp, b, x) and check()
        self.tally.update(rescues=int(is_rescued))
        return is_rescued

    def unused_options(self) -> list[str]:
        """Try the options on a small system. Returns those that PETSc did not look at."""
        if not self.options:
            return []
        used = self._try_options(with_levels=False)
        if self.options.get("pc_type", "mg") == "mg":
            used |= self._try_options(with_levels=True)
        return [name for name in self.options if name not in used]

    def _try_options(self, with_levels: bool) -> set[str]:
        # Large enough for MUMPS and for GAMG's levels, and easy enough for any method.
        size = 1000
        system = scipy.sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
        with Workspace() as work:
            operator = work.operator(recipes.csr_of(system))
            ksp, setup = work.ksp(operator, self.options), _Setup(self, work, ())
            if with_levels:
                setup.use_levels(ksp, 2)
                identity = recipes.csr_of(scipy.sparse.eye_array(size))
                ksp.pc.setMGInterpolation(1, work.matrix(identity, size))
                ksp.pc.getMGCoarseSolve().setOperators(operator)
            else:
                setup.use_direct(ksp, size)
            try:
                work.apply_options(ksp, self.options)
                ksp.solve(work.vector(np.ones(size)), work.vector(np.zeros(size)))
            except PETSc.Error as error:
                cause = str(error).splitlines()[-1].removeprefix("[0] ")
                raise InputError(f"PETSc refuses these options: {cause}") from None
            return set(filter(recipes.option_was_used, self.options))


class _Setup:
    """The choice of PETSc's method for one solve. `metric` describes any anisotropy."""

    def __init__(self, solver: Solver, work: Workspace, metric: Metric) -> None:
        self.solver, self.options, self.work, self.metric = solver, solver.options, work, metric

    def choose(
        self, ksp: PETSc.KSP, mesh: SimplexMesh, csr: CSR, a: Floats, leaks: Any, scale: float
    ) -> None:
        if mesh.sample_ids.count > 1:
            # Rows are sorted, and a factor's cost goes with the square of their reach.
            reach = np.arange(len(csr[0]) - 1.0) - csr[1][csr[0][:-1]]
            if reach @ reach <= len(reach) * _WIDEST_BAND**2:
                return recipes.use_factors(ksp, "cholesky", "natural")
            return recipes.use_cholesky(ksp, len(mesh.points))
        if self.options.get("pc_type", "mg") != "mg":
            return self._use_one_level(ksp, len(mesh.points), mesh.dimension)
        meshes = self._nested_meshes(mesh)
        is_large = len(meshes[0].points) > _CHOLESKY_UP_TO[mesh.dimension]
        if (len(meshes) > 1 or is_large) and self._defeats_multigrid(mesh.background):
            return self.use_direct(ksp, len(mesh.points))
        if len(meshes) == 1:
            return self._use_coarsest(ksp, mesh, csr)
        self.use_levels(ksp, len(meshes))
        integrals = a.T * mesh.volumes
        for level in range(len(meshes) - 1, 0, -1):
            fine, coarse = meshes[level], meshes[level - 1]
            assert fine.descent is not None
            ksp.pc.setMGInterpolation(level, self._interpolation(fine, coarse))
            self._use_smoother(ksp.pc.getMGSmoother(level), fine, csr, fine.descent.pieces)
            # On nested P1 spaces the Galerkin operator is that of the averaged coefficient.
            parent, (free, numbering) = fine.descent.parent, self.solver.unknowns(coarse)
            integrals = np.array([np.bincount(parent, row, len(coarse.cells)) for row in integrals])
            if leaks is not None:
                leaks = self._kept(fine, "restriction", lambda m: prolongation(m).T) @ leaks
            matrix = stiffness(coarse, np.ascontiguousarray((integrals / coarse.volumes).T), leaks)
            csr = matrix.rows(numbering, len(free), scale)
            ksp.pc.getMGSmoother(level - 1).setOperators(self.work.operator(csr))
        self._use_coarsest(ksp.pc.getMGCoarseSolve(), meshes[0], csr)
        recipes.apply_once(ksp.pc.getMGCoarseSolve())

    def use_levels(self, ksp: PETSc.KSP, count: int) -> None:
        recipes.use_krylov(ksp, self.solver.tolerance, self.options)
        ksp.pc.setType("mg")
        ksp.pc.setMGLevels(count)
        ksp.pc.getMGSmoother(count - 1).setOperators(*ksp.getOperators())

    def use_direct(self, ksp: PETSc.KSP, size: int) -> None:
        recipes.use_cholesky(ksp, size, final=not self.options)
        if {"pc_type", "ksp_type"} & self.options.keys():
            recipes.use_krylov(ksp, self.solver.tolerance, self.options)

    def _use_one_level(self, ksp: PETSc.KSP, size: int, dimension: int) -> None:
        if dimension == 2 and size in _LU_PAYS and not self.options:
            recipes.use_factors(ksp, "lu", "nd")
        elif size <= _CHOLESKY_UP_TO[dimension]:
            self.use_direct(ksp, size)
        else:
            recipes.use_krylov(ksp, self.solver.tolerance, self.options)
            ksp.pc.setType("gamg")

    def _use_coarsest(self, ksp: PETSc.KSP, mesh: SimplexMesh, csr: CSR) -> None:
        """Solve on a mesh that has no level beneath it."""
        size, dimension, work = len(mesh.points), mesh.dimension, self.work
        if size <= _CHOLESKY_UP_TO[dimension] or (blocks := self._blocks(mesh)) is None:
            return self._use_one_level(ksp, size, dimension)
        # GAMG fails on stretched cells, so it gets a level on which they are round.
        key, free = ("semicoarsened", self.metric), self.solver.unknowns(mesh).vertices
        weights = self._kept(mesh, key, lambda m: semicoarsening(m, free, self.metric))
        interpolation = work.matrix(recipes.csr_of(weights), weights.shape[1])
        self.use_levels(ksp, 2)
        ksp.pc.setMGInterpolation(1, interpolation)
        smoothers.use_blocks(ksp.pc.getMGSmoother(1), work, csr, blocks)
        coarse = ksp.pc.getMGCoarseSolve()
        coarse.setOperators(work.galerkin(ksp.getOperators()[0], interpolation))
        if weights.shape[1] > _MULTIGRID_FROM[dimension]:
            coarse.pc.setType("gamg")
        else:
            recipes.use_cholesky(coarse, weights.shape[1], final=not self.options)
        recipes.apply_once(coarse)

    def _use_smoother(self, ksp: PETSc.KSP, mesh: SimplexMesh, csr: CSR, cut: Any) -> None:
        """Choose the smoother of a level. `cut` has its cut cells, or is None."""
        numbering = self.solver.unknowns(mesh).numbering
        strip = np.unique(numbering[mesh.cells[slice(0) if cut is None else cut]])
        if len(strip := strip[strip >= 0]):
            smoothers.use_strip(ksp, self.work, strip)
        elif mesh.lasting and (blocks := self._blocks(mesh)) is not None:
            smoothers.use_blocks(ksp, self.work, csr, blocks)
        else:
            smoothers.use_points(ksp, stretch.measure(mesh, self.metric))

    def _blocks(self, mesh: SimplexMesh) -> Blocks | None:
        """The strongly coupled unknowns, if there are such and they are not mostly one block."""

        def find(mesh: SimplexMesh) -> Blocks | None:
            if not smoothers.needs_blocks(stretch.measure(mesh, self.metric)):
                return None
            free = self.solver.unknowns(mesh).vertices
            blocks = Blocks.of(stretch.blocks(mesh, self.metric), mesh.cells, free)
            return blocks if blocks.largest <= len(mesh.points) / 2 else None

        return self._kept(mesh, ("blocks", self.metric), find)

    def _defeats_multigrid(self, mesh: SimplexMesh) -> bool:
        shape = stretch.measure(mesh, self.metric)
        slow = smoothers.points_are_too_slow(shape, len(mesh.points), mesh.dimension)
        return slow and self._blocks(mesh) is None

    def _nested_meshes(self, mesh: SimplexMesh) -> list[SimplexMesh]:
        """The multigrid levels, from the coarsest to `mesh`."""
        meshes = [mesh]
        is_cut = mesh.dimension == 2 and mesh.background is not mesh
        if len(mesh.points) >= _MULTIGRID_FROM[mesh.dimension] * (_LATER_IF_CUT if is_cut else 1):
            while (
                (descent := meshes[0].descent) is not None
                and descent.how != "adaptive"
                and len(meshes[0].points) > _COARSEST_UP_TO[mesh.dimension]
                and len(self.solver.unknowns(descent.coarser).vertices)
            ):
                meshes.insert(0, descent.coarser)
        only_a_cut = len(meshes) == 2 and not mesh.lasting
        if only_a_cut and len(mesh.points) <= _CHOLESKY_UP_TO[mesh.dimension]:
            return [mesh]
        return meshes

    def _interpolation(self, fine: SimplexMesh, coarse: SimplexMesh) -> PETSc.Mat:
        def make(fine: SimplexMesh) -> PETSc.Mat:
            rows, columns = (self.solver.unknowns(mesh).vertices for mesh in (fine, coarse))
            block = prolongation(fine)[rows][:, columns]
            block.sort_indices()
            return recipes.matrix_of(recipes.csr_of(block), len(columns))

        return (
            self._kept(fine, "interpolation", make) if fine.lasting else self.work.own(make(fine))
        )

    def _kept[T](self, mesh: SimplexMesh, key: object, make: Callable[[SimplexMesh], T]) -> T:
        """Compute something once for this mesh and solver."""
        if (self.solver, key) not in mesh.cache:
            mesh.cache[self.solver, key] = make(mesh)
        return mesh.cache[self.solver, key]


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
