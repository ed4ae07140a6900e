"""An unconfined aquifer between two rivers, after Dupuit: −∇·(K h ∇h) = R, which is nonlinear."""

from dolfinx import fem
from ufl import TestFunction, dot, grad

import gslf_uq

RIVERS = {"left": 12.0, "right": 6.0}  # m above the aquifer's base
SITE = (500, 250)


def solve(sample: gslf_uq.Sample) -> dict:
    mesh, dx = sample.mesh, sample.dx
    K = sample.coefficient("2 + 10*L")
    R = fem.Constant(mesh, sample.value("recharge"))

    V = fem.functionspace(mesh, ("Lagrange", 1))
    h, v = fem.Function(V), TestFunction(V)
    banks = {name: fem.locate_dofs_topological(V, 1, sample.facets(name)) for name in RIVERS}
    bcs = [fem.dirichletbc(stage, banks[name], V) for name, stage in RIVERS.items()]

    def residual(v):
        return K * h * dot(grad(h), grad(v)) * dx - R * v * dx

    h.x.array[:] = max(RIVERS.values())  # Newton's method starts here
    sample.solve(residual(v) == 0, h, bcs)

    # Tested with a function that is 1 on a bank, the residual is the flow through it.
    on_the_bank = fem.Function(V)
    on_the_bank.x.array[banks["right"]] = 1
    return {
        "water_table": sample.evaluate(h, SITE),
        "baseflow": -residual(on_the_bank),
        "solution": h,
    }
