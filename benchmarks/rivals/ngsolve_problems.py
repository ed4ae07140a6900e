"""The diffusion problem in NGSolve, on lasting and on adaptive meshes, and its solvers."""

import netgen.meshing
import ngsolve as ng
import numpy as np
import shared
from shortcuts import Triangles, uniform_places

TOLERANCE = 1e-6  # the product's in convergence studies, in the same norm


def unit_square(level):
    """The mesh of `dolfinx.mesh.create_unit_square`, with the history that prolongation needs."""
    n = shared.squares_per_side(1)
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.array([(i / n, j / n, 0) for j in range(n + 1) for i in range(n + 1)]))
    v = np.arange((n + 1) ** 2, dtype=np.int32).reshape(n + 1, n + 1)
    a, b, c, d = v[:-1, :-1], v[:-1, 1:], v[1:, 1:], v[1:, :-1]
    cells = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    mesh.AddElements(2, mesh.AddRegion("square", 2), cells)
    sides = {"bottom": v[0], "right": v[:, -1], "top": v[-1, ::-1], "left": v[::-1, 0]}
    for name, line in sides.items():
        mesh.AddElements(1, mesh.AddRegion(name, 1), np.column_stack([line[:-1], line[1:]]))
    mesh = ng.Mesh(mesh)
    space = ng.H1(mesh, order=1, dirichlet="left|right")
    for _ in range(level - 1):
        mesh.RefineUniform()
        space.Update()
    return space


def array(vector):
    return vector.FV().NumPy()


class Diffusion:
    """The problem on a mesh that may be refined."""

    def __init__(self, level, lower_triangle=True):
        self.space = space = unit_square(level)
        self.mesh = space.mesh
        self.a, self.u = ng.GridFunction(ng.L2(self.mesh, order=0)), ng.GridFunction(space)
        # The built-in integrator assembles faster than a symbolic one.
        self.form = ng.BilinearForm(space, symmetric=True, symmetric_storage=lower_triangle)
        self.form += ng.BFI("laplace", coef=self.a, dim=2)
        self._follow_mesh()

    def refine(self, marked):
        self.mesh.ngmesh.Elements2D().NumPy()["refine"] = marked
        self.mesh.Refine()
        for part in (self.space, self.a.space, self.u, self.a):
            part.Update()
        self._follow_mesh()

    def _follow_mesh(self):
        cells = self.mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3].astype(np.intp) - 1
        self.triangles = Triangles(np.array(self.mesh.ngmesh.Coordinates()), cells)
        x = self.triangles.points[:, 0]
        self.boundary_values = shared.LEFT * (x == 0) + shared.RIGHT * (x == 1)
        self.free = self.space.FreeDofs()
        self.load = self.u.vec.CreateVector()
        array(self.load)[:] = self.triangles.load()

    def assemble(self, a):
        array(self.a.vec)[:] = a
        self.matrix = self.form.Assemble().mat

    def factorised(self, solver="sparsecholesky"):
        return self.matrix.Inverse(self.free, inverse=solver)

    def solve(self, inverse):
        u = self.u.vec
        array(u)[:] = self.boundary_values
        u.data += inverse * (self.load - self.matrix * u).Evaluate()


class Level(Diffusion):
    """The problem on a uniform mesh, with all that can be kept from sample to sample."""

    def __init__(self, level, shortcuts):
        super().__init__(level, lower_triangle=False)
        self._map = self._inverse = None
        self.assemble(1.0)
        if shortcuts:
            self.matrix = self.matrix.DeleteZeroElements(1e-12)
            rows, columns, _ = self.matrix.COO()
            self._map = self.triangles.stiffness_map(np.array(rows), np.array(columns))
        if level > 1:
            self.prolongation = self.space.Prolongation().CreateMatrix(level - 1)
            self.restriction = self.prolongation.CreateTranspose()

    def assemble(self, a):
        if self._map is None:
            super().assemble(a)
        else:
            array(self.matrix.AsVector())[:] = self._map @ a

    def factorised(self, solver="sparsecholesky"):
        if self._inverse is None:
            self._inverse = super().factorised(solver)
        else:
            self._inverse.Update()
        return self._inverse


class Multigrid(ng.BaseMatrix):
    """A V-cycle from NGSolve's smoothers and prolongations, as in its tutorial on multigrid.

    `Preconditioner(form, "multigrid")` is slower, both in its cycle and in its coarse matrices.
    """

    def __init__(self, level, coarser):
        super().__init__()
        self.level, self.coarser = level, coarser
        below = coarser.level if isinstance(coarser, Multigrid) else coarser
        n = round((below.mesh.ne / 2) ** 0.5)
        cell_at = np.argsort(uniform_places(below.triangles.midpoints, n))
        self._parents = cell_at[uniform_places(level.triangles.midpoints, n)]
        self._residual = level.u.vec.CreateVector()
        self._restricted, self._correction = below.u.vec.CreateVector(), below.u.vec.CreateVector()

    def assemble(self, a):
        self.level.assemble(a)
        self._smoother = self.level.matrix.CreateSmoother(self.level.free)
        # On nested P1 spaces the Galerkin matrix is that of the averaged coefficient.
        self.coarser.assemble(np.bincount(self._parents, a) / 4)
        nested = isinstance(self.coarser, Multigrid)
        self._coarse_inverse = self.coarser if nested else self.coarser.factorised()

    def Mult(self, b, x):
        x[:] = 0
        self._smoother.Smooth(x, b)
        self._residual.data = b - self.level.matrix * x
        self.level.restriction.Mult(self._residual, self._restricted)
        self._coarse_inverse.Mult(self._restricted, self._correction)
        x.data += self.level.prolongation * self._correction
        self._smoother.SmoothBack(x, b)

    def Shape(self):
        return self.level.matrix.shape

    def CreateVector(self, column):
        return self._residual.CreateVector()

    def solve(self):
        solver = ng.CGSolver(self.level.matrix, self, tol=TOLERANCE, maxiter=200, printrates=False)
        self.level.solve(solver)
        if solver.GetSteps() >= 200:
            raise RuntimeError("conjugate gradients did not converge")
