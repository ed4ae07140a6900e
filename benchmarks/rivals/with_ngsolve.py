"""The convergence study of studies/mixed.toml in NGSolve, written to be as fast as it can be.

Uniform meshes, spaces, matrix patterns and the analysis of factorisations last for all samples.
Uniform errors come from prolongation and one Gram matrix; loads and indicators come from arrays.
Two larger shortcuts leave the library: lasting matrices are filled by a sparse map of the
coefficient, and a numba kernel integrates the adaptive errors. With `--no-shortcuts` NGSolve
assembles every matrix, and interpolates adaptive solutions at the reference's vertices.
"""

import argparse

import ngsolve as ng
import numpy as np
import shared
import shortcuts
from ngsolve_problems import Diffusion, Level, Multigrid, array
from shared import stage

COARSEST = 5  # the level of multigrid's direct solve


class Study:
    version = ng.__version__

    def __init__(self, options):
        ng.SetNumThreads(1)
        self.options = options
        self.field = shared.RandomCoefficient()
        finest = options.reference_level
        self.levels = {n: Level(n, options.shortcuts) for n in range(1, finest + 1)}
        self.sites = {
            n: self.field.locate(self.levels[n].triangles.midpoints.T)
            for n in (*range(1, options.levels + 1), finest)
        }
        self.reference = self.levels[finest]
        coarsest = min(COARSEST, finest - 1)
        self.multigrid = self.levels[coarsest]
        for n in range(coarsest + 1, finest + 1):
            self.multigrid = Multigrid(self.levels[n], self.multigrid)

        u, v = self.reference.space.TnT()
        self.gram = ng.BilinearForm((u * v + ng.grad(u) * ng.grad(v)) * ng.dx).Assemble().mat
        self.vertices = self.reference.triangles.points.T.copy()
        self.grid_order = np.lexsort(self.vertices).reshape(shared.squares_per_side(finest) + 1, -1)

    def record(self, index):
        coefficient, record = self.field.draw(index), {}
        self.solve_reference(coefficient)
        for level in range(1, self.options.levels + 1):
            record[f"uniform/{level}/squared_error"] = self.uniform_error(coefficient, level)
        record["adaptive/1/squared_error"] = record["uniform/1/squared_error"]
        with stage("adaptive errors"):
            grid = array(self.reference.u.vec)[self.grid_order]
            for level, problem in self.adaptive_solutions(coefficient):
                record[f"adaptive/{level}/squared_error"] = self.adaptive_error(problem, grid)
                record[f"adaptive/{level}/cells"] = problem.mesh.ne
        return record

    def solve_reference(self, coefficient):
        with stage("coefficient"):
            a = coefficient(self.sites[self.options.reference_level])
        iterative = self.options.solver == "multigrid"
        with stage("reference assembly"):
            (self.multigrid if iterative else self.reference).assemble(a)
        with stage("reference solve"):
            if iterative:
                self.multigrid.solve()
            else:
                self.reference.solve(self.reference.factorised(self.options.solver))

    def uniform_error(self, coefficient, level):
        problem = self.levels[level]
        with stage("coefficient"):
            a = coefficient(self.sites[level])
        with stage("uniform solves"):
            problem.assemble(a)
            problem.solve(problem.factorised())
        with stage("uniform errors"):
            u = problem.u.vec
            for finer in range(level + 1, self.options.reference_level + 1):
                u = (self.levels[finer].prolongation * u).Evaluate()
            return self.squared_distance(u)

    def squared_distance(self, u):
        """‖u_ref − u‖² in H¹ for a vector of the reference space, which is overwritten."""
        u.data -= self.reference.u.vec
        return ng.InnerProduct(u, (self.gram * u).Evaluate())

    def adaptive_solutions(self, coefficient):
        """From level 2 on, the first mesh with at least as many cells as the uniform one."""

        def solve():
            with stage("coefficient"):
                a = coefficient(problem.triangles.midpoints.T)
            problem.assemble(a)
            problem.solve(problem.factorised())

        with stage("adaptive loop"):
            problem = Diffusion(1)
            solve()
        for level in range(2, self.options.levels + 1):
            with stage("adaptive loop"):
                while problem.mesh.ne < shared.cell_count(level):
                    a, u = array(problem.a.vec), array(problem.u.vec)
                    squares = problem.triangles.indicators(a, u)
                    problem.refine(squares >= shared.FRACTION * squares.max())
                    solve()
            yield level, problem

    def adaptive_error(self, problem, grid):
        if self.options.shortcuts:
            return shortcuts.squared_error(grid, problem.triangles, array(problem.u.vec))
        interpolant = self.reference.u.vec.CreateVector()
        array(interpolant)[:] = problem.u(problem.mesh(*self.vertices)).ravel()
        return self.squared_distance(interpolant)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["multigrid", "sparsecholesky", "umfpack", "superlu"]
    parser.add_argument("--solver", choices=solvers, default="multigrid", help="of the reference")
    parser.add_argument("--shortcuts", action=argparse.BooleanOptionalAction, default=True)
    shared.main(Study, parser)
