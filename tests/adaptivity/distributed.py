"""Adapts a tagged L-shape on each rank alone and on all together, and prints what came of it."""

import json

from mpi4py import MPI  # isort: skip

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import GhostMode
from forms import boundary_dofs, cell_count, integral, l_shape, poisson, solve, tags_by, unit_box

from gslf_uq import InputError, adapt, residual_indicators


def problem(domain):
    V, x = fem.functionspace(domain.mesh, ("Lagrange", 2)), ufl.SpatialCoordinate(domain.mesh)
    u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    dx, ds = ufl.dx(subdomain_data=domain.cell_tags), ufl.ds(subdomain_data=domain.facet_tags)
    energy, held = ufl.dot(ufl.grad(u), ufl.grad(v)), domain.facet_tags.find(2)
    equation = energy * dx + 9 * energy * dx(1) == ufl.exp(x[0] + x[1] / 3) * v * dx + v * ds(3)
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, held), V)]
    solve(equation, uh, bcs)
    return equation, uh, bcs


def curved_data(domain):
    equation, uh, _ = poisson(domain.mesh)
    (data := fem.Function(uh.function_space)).interpolate(lambda x: np.exp(x[0] + x[1]))
    solve(equation, uh, bcs := [fem.dirichletbc(data, boundary_dofs(uh.function_space))])
    return equation, uh, bcs


report = {"goal": []}
for name, comm in (("alone", MPI.COMM_SELF), ("shared", MPI.COMM_WORLD)):
    mesh, report[name] = l_shape(comm), []
    steps = adapt(curved_data, mesh, goal=lambda _, uh: uh * ufl.dx)
    report["goal"].append(next(steps).estimate)
    cells = tags_by(mesh, 2, _1=lambda x: x[0] > -0.01)
    facets = tags_by(mesh, 1, _2=lambda x: np.isclose(x[0], -1), _3=lambda x: np.isclose(x[1], 1))
    for step in adapt(problem, mesh, max_cells=1000, cell_tags=cells, facet_tags=facets):
        msh, cell_tags, facet_tags = step.domain
        area = integral(1 * ufl.dx(1, domain=msh, subdomain_data=cell_tags))
        length = integral(1 * ufl.ds(3, domain=msh, subdomain_data=facet_tags))
        report[name].append([cell_count(msh), step.estimate, area, length])
line = unit_box(1, 6, comm, ghost_mode=GhostMode.none)
report["line"] = next(adapt(lambda domain: poisson(domain.mesh), line)).estimate
report["cells"] = comm.allgather(msh.topology.index_map(2).size_local)
try:
    residual_indicators(*poisson(mesh))
except InputError as error:
    report["refusal"] = str(error)
if comm.rank == 0:
    print(json.dumps(report))
