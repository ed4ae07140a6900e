"""The convergence study of studies/mixed.toml as a plain DOLFINx script, after its demos.

The uniform meshes and their problems are kept between samples. Each solution is interpolated into
the reference space, where a form gives its error; that is exact on the uniform levels.
"""

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import shared
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from shared import stage

DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def unit_square(level):
    n = shared.squares_per_side(level)
    return mesh.create_unit_square(MPI.COMM_SELF, n, n)


def on_dirichlet_boundary(x):
    return np.isclose(x[0], 0) | np.isclose(x[0], 1)


class Diffusion:
    def __init__(self, domain):
        self.domain = domain
        self.cells = domain.topology.index_map(2).size_local
        self.V = V = fem.functionspace(domain, ("Lagrange", 1))
        self.a = fem.Function(fem.functionspace(domain, ("DG", 0)))
        self.f = fem.Constant(domain, shared.SOURCE)
        g = fem.Function(V)
        g.interpolate(lambda x: shared.LEFT + (shared.RIGHT - shared.LEFT) * x[0])
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.problem = LinearProblem(
            self.a * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
            self.f * v * ufl.dx,
            bcs=[fem.dirichletbc(g, fem.locate_dofs_geometrical(V, on_dirichlet_boundary))],
            petsc_options_prefix="diffusion_",
            petsc_options=DIRECT | {"ksp_error_if_not_converged": True},
        )

    def solve(self, coefficient):
        with stage("coefficient"):
            self.a.interpolate(coefficient)
        return self.problem.solve()

    def indicators(self, u):
        """The paper's squared indicators, one for each cell."""
        domain, W = self.domain, self.a.function_space
        no_flow = mesh.locate_entities_boundary(
            domain, 1, lambda x: np.isclose(x[1], 0) | np.isclose(x[1], 1)
        )
        ds = ufl.ds(domain=domain, subdomain_data=mesh.meshtags(domain, 1, np.sort(no_flow), 1))
        w, n, flux = ufl.TestFunction(W), ufl.FacetNormal(domain), self.a * ufl.grad(u)
        h_cell, h_edge = ufl.CellDiameter(domain), ufl.FacetArea(domain)
        squares = (
            h_cell**2 * self.f**2 * w * ufl.dx
            + h_edge("+") * ufl.jump(flux, n) ** 2 * (w("+") + w("-")) * ufl.dS
            + h_edge * ufl.dot(flux, n) ** 2 * w * ds(1)
        )
        return fem.assemble_vector(fem.form(squares)).array[W.dofmap.list[:, 0]]

    def refined(self, marked):
        topology = self.domain.topology
        topology.create_connectivity(2, 1)
        edges = mesh.compute_incident_entities(topology, marked.astype(np.int32), 2, 1)
        # The default partitioner leaks a communicator per call.
        return mesh.refine(self.domain, edges, partitioner=None)[0]


class Study:
    version = dolfinx.__version__

    def __init__(self, options):
        self.field = shared.RandomCoefficient()
        self.levels = range(1, options.levels + 1)
        self.uniform = [Diffusion(unit_square(level)) for level in self.levels]
        self.reference = Diffusion(unit_square(options.reference_level))
        self.cells = np.arange(self.reference.cells, dtype=np.int32)
        self.transferred = fem.Function(self.reference.V)
        e = self.reference.problem.u - self.transferred
        self.error = fem.form((e**2 + ufl.inner(ufl.grad(e), ufl.grad(e))) * ufl.dx)
        self.located = [self.locate(problem.V) for problem in self.uniform]

    def locate(self, V):
        return fem.create_interpolation_data(self.reference.V, V, self.cells, padding=1e-12)

    def squared_error(self, u, located):
        self.transferred.interpolate_nonmatching(u, self.cells, located)
        return fem.assemble_scalar(self.error)

    def record(self, index):
        coefficient, record = self.field.draw(index), {}
        with stage("reference solve"):
            self.reference.solve(coefficient)
        for level, problem, located in zip(self.levels, self.uniform, self.located, strict=True):
            with stage("uniform solves"):
                u = problem.solve(coefficient)
            with stage("uniform errors"):
                record[f"uniform/{level}/squared_error"] = self.squared_error(u, located)

        with stage("adaptive loop"):
            problem = self.uniform[0]
            u = problem.solve(coefficient)
            for level in self.levels:
                while problem.cells < shared.cell_count(level):
                    squares = problem.indicators(u)
                    marked = np.flatnonzero(squares >= shared.FRACTION * squares.max())
                    problem = Diffusion(problem.refined(marked))
                    u = problem.solve(coefficient)
                with stage("adaptive errors"):
                    error = self.squared_error(u, self.locate(problem.V))
                record[f"adaptive/{level}/squared_error"] = error
                record[f"adaptive/{level}/cells"] = problem.cells
        return record


if __name__ == "__main__":
    shared.main(Study)
