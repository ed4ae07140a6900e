"""The problem of Merkle and Barth, −∇·(a∇u) = 10 with u = 0 around it.

This is what the built-in model computes for dirichlet.toml, and it gives the same numbers. Adaptive
meshes take their indicator from the form.
"""

from dolfinx import fem
from ufl import TestFunction, TrialFunction, dot, grad

import gslf_uq


def solve(sample: gslf_uq.Sample) -> dict:
    a, f, dx = sample.coefficient("0.1 + 0.1*exp(W1) + abs(L)"), 10, sample.dx

    V = fem.functionspace(sample.mesh, ("Lagrange", 1))
    u, v, uh = TrialFunction(V), TestFunction(V), fem.Function(V)
    zero = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, sample.facets("all")), V)
    sample.solve(a * dot(grad(u), grad(v)) * dx == f * v * dx, uh, [zero])
    return {"mean": uh * dx, "centre": sample.evaluate(uh, (0.5, 0.5)), "solution": uh}
