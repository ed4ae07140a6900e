"""Plane stress in a cantilever of two materials: −∇·σ(u) = 0, clamped left and loaded right."""

import numpy as np
from dolfinx import fem
from ufl import Identity, TestFunction, TrialFunction, grad, inner, sym, tr

import gslf_uq

NU = 0.3  # Poisson's ratio
DEPTH = 1.0  # of the beam, over which the load is spread


def solve(sample: gslf_uq.Sample) -> dict:
    mesh, dx, ds = sample.mesh, sample.dx, sample.ds
    E = sample.coefficient("where(L >= 2, 30000, 10000)")
    traction = fem.Constant(mesh, (0.0, -sample.value("load") / DEPTH))

    def strain(u):
        return sym(grad(u))

    def stress(u):
        return E / (1 - NU**2) * ((1 - NU) * strain(u) + NU * tr(strain(u)) * Identity(2))

    V = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
    u, v, displacement = TrialFunction(V), TestFunction(V), fem.Function(V)
    wall = fem.locate_dofs_topological(V, 1, sample.facets("left"))
    clamped = fem.dirichletbc(np.zeros(2), wall, V)

    a = inner(stress(u), strain(v)) * dx
    L = inner(traction, v) * ds("right")
    sample.solve(a == L, displacement, [clamped])

    return {"deflection": -displacement[1] / DEPTH * ds("right"), "solution": displacement}
