"""One problem on a uniform mesh that is spread over a group of ranks."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.balance import balance
from gslf_uq.flow.data import FlowData
from gslf_uq.flow.forms import stiffness_form
from gslf_uq.flow.problem import Problem, assemble
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.solvers import ksp as recipes
from gslf_uq.flow.solvers import smoothers
from gslf_uq.flow.solvers.ksp import Workspace
from gslf_uq.flow.solvers.shared_multigrid import use_shared_multigrid
from gslf_uq.meshes import dolfinx_versions, stretch
from gslf_uq.meshes.connectivity import side_vertices
from gslf_uq.meshes.dolfinx_view import DolfinxView, create_mesh
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.mesh import Descent, SimplexMesh
from gslf_uq.meshes.refinement import refine_uniformly
from gslf_uq.meshes.sample import Sample
from gslf_uq.meshes.sample_ids import ALONE

_FEWEST_CELLS_PER_RANK = 64


class DistributedSolution(Solution):
    """This rank's part of a solution."""

    def gather[T](self, value: T) -> list[T]:
        return self.mesh.view().mesh.comm.allgather(value)

    def add_shared(self, values: Floats) -> Floats:
        return _combine(self.mesh.view(), values, PETSc.InsertMode.ADD)


@dataclass(eq=False)
class Group:
    """A group of ranks that solve together. All of them must make the same calls."""

    domain: Domain
    problem: Problem
    comm: MPI.Intracomm

    def __post_init__(self) -> None:
        if self.problem.terms or self.domain.inner:
            raise InputError(
                "--ranks-per-sample is not offered with a conductivity for each axis, leakage, "
                "river beds, wells or groups inside the domain."
            )
        self._first_level = 1
        while self.domain.cell_count(self._first_level) < _FEWEST_CELLS_PER_RANK * self.comm.size:
            self._first_level += 1
        self._parts: list[SimplexMesh] = []

    def mesh(self, level: int) -> SimplexMesh:
        """This rank's part of a level, or all of a level that is too small to share out."""
        if level < self._first_level:
            return self.domain.mesh(level)
        if not self._parts:
            self._parts.append(_distribute(self.domain.mesh(self._first_level), self.comm))
        while len(self._parts) <= level - self._first_level:
            self._parts.append(refine_uniformly(self._parts[-1]))
        return self._parts[level - self._first_level]

    def solution(self, sample: Sample, level: int) -> Solution:
        mesh = self.mesh(level)
        if level < self._first_level:
            return self.problem.solve(sample, mesh)
        data = self._agreed_data(sample, mesh)
        fixed = self._dirichlet_values(mesh, data)
        is_fixed = np.isfinite(fixed)
        comm, view, solver = self.comm, mesh.view(), self.problem.solver
        low = comm.allreduce(data.cell_means.min(), MPI.MIN)
        high = comm.allreduce(data.cell_means.max(), MPI.MAX)
        # As on one rank, scale the system and solve for the departure from a typical head.
        datum = comm.allreduce(fixed.max(), MPI.MAX)
        values = np.where(is_fixed, fixed - datum, 0)
        matrix, load = assemble(mesh, data)
        bcs = [fem.dirichletbc(0.0, np.sort(view.dof_of_vertex[is_fixed]), view.space)]
        with Workspace() as work:
            form = stiffness_form(mesh, data)
            A = work.own(dolfinx_versions.assemble_matrix(form, bcs, low))
            A.assemble()
            A.scale(1 / low)

            def correct(residual: Floats, _: bool) -> None:
                summed = _combine(view, np.where(is_fixed, 0, residual), PETSc.InsertMode.ADD)
                b, x = view.vertex_function(summed / low), fem.Function(view.space)
                vectors = (work.own(dolfinx_versions.wrap_vector(f.x)) for f in (b, x))
                self._solve(level, is_fixed, A, *vectors)
                x.x.scatter_forward()
                values[~is_fixed] -= x.x.array[view.dof_of_vertex[~is_fixed]]

            system = values, matrix, load, np.flatnonzero(is_fixed), correct
            residual = balance(*system, solver.tolerance, (low, high), ALONE, comm.allreduce)
        reactions = _combine(view, residual, PETSc.InsertMode.ADD)
        return DistributedSolution(mesh, data, values + datum, reactions)

    def _agreed_data(self, sample: Sample, mesh: SimplexMesh) -> FlowData:
        """Sample the data. A fault on one rank is raised on all, or they would wait for ever."""
        fault = None
        try:
            data = self.problem.data(sample, mesh)
        except SampleError as error:
            fault = str(error)
        if faults := list(filter(None, self.comm.allgather(fault))):
            raise SampleError(faults[0])
        return data

    def _dirichlet_values(self, mesh: SimplexMesh, data: FlowData) -> Floats:
        """The head at each vertex, and −inf where it is free. Its facets may lie on other ranks."""
        view, most = mesh.view(), PETSc.InsertMode.MAX
        precedence, values = np.full((2, len(mesh.points)), -np.inf)
        precedence[data.dirichlet_vertices] = self.problem.precedence[data.dirichlet_roots]
        values[data.dirichlet_vertices] = data.dirichlet
        values[precedence < _combine(view, precedence, most)] = -np.inf
        return _combine(view, values, most)

    def _solve(self, level: int, is_fixed: Mask, A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solver = self.problem.solver
        solver.tally.update(solves=1, vertices=b.size)
        A.setOption(PETSc.Mat.Option.SPD, True)
        parts, size = self._parts[: level - self._first_level + 1], b.size
        shape, is_ours = stretch.measure(parts[0]), "pc_type" not in solver.options
        with Workspace() as work:
            ksp = work.ksp(A, solver.options)
            recipes.use_krylov(ksp, solver.tolerance, solver.options)
            if is_ours and smoothers.needs_blocks(shape):
                use_shared_multigrid(ksp, work, parts, is_fixed)
            elif is_ours and smoothers.points_are_too_slow(shape, size, self.domain.dimension):
                recipes.use_cholesky(ksp, size, final=False)
            else:
                ksp.pc.setType("gamg")
            if not solver.run(ksp, work, b, x, check=lambda: True):
                raise SampleError("the linear system could not be solved, even by a direct solver")


def _distribute(whole: SimplexMesh, comm: MPI.Intracomm) -> SimplexMesh:
    given = slice(None) if comm.rank == 0 else slice(0)
    mesh = create_mesh(whole.points[given], whole.cells[given], comm)
    points = np.array(mesh.geometry.x[:, : whole.dimension], order="C")
    cells = dolfinx_versions.cell_nodes(mesh)
    original = np.array(mesh.topology.original_cell_index, dtype=np.int32)
    side_roots = np.full(whole.cells.shape, -1, np.int32)
    side_roots.flat[whole.sides.of_facets] = whole.facet_roots
    roots = side_roots[original].ravel()
    facets = np.ascontiguousarray(side_vertices(cells)[roots >= 0])
    descent = Descent("uniform", whole, original)
    part = SimplexMesh(points, cells, facets, roots[roots >= 0], whole.origin, descent)
    part.cache["view"] = DolfinxView(mesh, np.arange(len(cells)), cells)
    return part


def _combine(view: DolfinxView, values: Floats, mode: PETSc.InsertMode) -> Floats:
    """Vertex values, combined over the ranks that share each vertex."""
    function = view.vertex_function(values)
    with Workspace() as work:
        vector = work.own(dolfinx_versions.wrap_vector(function.x))
        vector.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
    return function.x.array[view.dof_of_vertex]
