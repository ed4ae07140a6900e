"""Meshes and problems in plain DOLFINx, for the tests of the library."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from gslf_uq.meshes.dolfinx_versions import create_mesh, variational_solver
from gslf_uq.user_pde.options import current_options, restore_options

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def unit_box(d, n, comm=MPI.COMM_SELF, **options):
    create = mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube
    return create[d - 1](comm, *[n] * d, **options)


def l_shape(comm=MPI.COMM_SELF):
    """[−1, 1]² without the quadrant x > 0 > y. On several ranks it has no ghost cells."""
    square = mesh.create_rectangle(MPI.COMM_SELF, [[-1, -1], [1, 1]], [4, 4])
    x, cells = square.geometry.x[:, :2], mesh.entities_to_geometry(square, 2, np.arange(32))
    middles = x[cells].mean(axis=1)
    used, cells = np.unique(cells[(middles[:, 0] < 0) | (middles[:, 1] > 0)], return_inverse=True)
    given = slice(None) if comm.rank == 0 else slice(0)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return create_mesh(comm, cells.reshape(-1, 3)[given], domain, x[used][given])


def boundary_dofs(space, where=lambda x: np.full(x.shape[1], True)):
    msh = space[0].mesh if isinstance(space, tuple) else space.mesh
    d = msh.topology.dim
    return fem.locate_dofs_topological(
        space, d - 1, mesh.locate_entities_boundary(msh, d - 1, where)
    )


def solve(equation, uh, bcs):
    options = current_options()  # DOLFINx leaves a problem's options to the next with its prefix
    variational_solver(equation, uh, bcs, LU)()
    restore_options(options)


def integral(form):
    comm = form.ufl_domain().ufl_cargo().comm
    return comm.allreduce(fem.assemble_scalar(fem.form(form)))


def cell_count(msh):
    return msh.topology.index_map(msh.topology.dim).size_global


def midpoints(msh):
    d = msh.topology.dim
    msh.topology.create_connectivity(d, d)
    return mesh.compute_midpoints(msh, d, np.arange(msh.topology.index_map(d).size_local))


def tags_by(msh, dimension, **places):
    """Tags from keywords such as _3=lambda x: ..., for the entities that lie wholly there."""
    msh.topology.create_connectivity(dimension, msh.topology.dim)
    found = {int(k[1:]): mesh.locate_entities(msh, dimension, where) for k, where in places.items()}
    values = np.repeat([*found], [*map(len, found.values())]).astype(np.int32)
    entities, first = np.unique(np.concatenate([*found.values()]), return_index=True)
    return mesh.meshtags(msh, dimension, entities, values[first])


def poisson(msh, degree=1, a=1.0):
    """−∇·(a∇u) = 1, with u = 0 around it."""
    V = fem.functionspace(msh, ("Lagrange", degree))
    u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    bcs = [fem.dirichletbc(0.0, boundary_dofs(V), V)]
    equation = a * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx == v * ufl.dx
    solve(equation, uh, bcs)
    return equation, uh, bcs
