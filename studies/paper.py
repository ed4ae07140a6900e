"""The problem of Merkle and Barth, −∇·(a∇u) = 10 with u = 0 around it, and its error indicator.

This is what the built-in model computes for dirichlet.toml, and it gives the same numbers.
"""

from dolfinx import fem
from ufl import (
    CellDiameter,
    FacetArea,
    FacetNormal,
    TestFunction,
    TrialFunction,
    avg,
    div,
    dot,
    dS,
    grad,
    jump,
)

import gslf_uq


def solve(sample: gslf_uq.Sample) -> dict:
    mesh, dx = sample.mesh, sample.dx
    a, f = sample.coefficient("0.1 + 0.1*exp(W1) + abs(L)"), 10

    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, uh = TrialFunction(V), TestFunction(V), fem.Function(V)
    zero = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, sample.facets("all")), V)
    sample.solve(a * dot(grad(u), grad(v)) * dx == f * v * dx, uh, [zero])

    # η²_K = h_K² ‖f + ∇·(a∇u)‖²_K + Σ h_e ‖[a n·∇u]‖²_e, over the interior edges e of K
    h_K, h_e, n = CellDiameter(mesh), FacetArea(mesh), FacetNormal(mesh)
    K, flux, indicator = (
        TestFunction(a.function_space),
        a * grad(uh),
        fem.Function(a.function_space),
    )
    squares = h_K**2 * (f + div(flux)) ** 2 * K * dx + 2 * avg(h_e * K) * jump(flux, n) ** 2 * dS
    fem.assemble_vector(indicator.x.array, fem.form(squares))

    centre = sample.evaluate(uh, (0.5, 0.5))
    return {"mean": uh * dx, "centre": centre, "solution": uh, "indicator": indicator}
