"""A pumping test: the drawdown s in a confined aquifer obeys S ∂s/∂t − ∇·(T∇s) = Q δ."""

from dolfinx import fem
from ufl import TestFunction, TrialFunction, dot, grad

import gslf_uq

RATE, DURATION = 500.0, 1.0  # m³/d, d
OBSERVATION_HOLE = (100, 0)


def solve(sample: gslf_uq.Sample) -> dict:
    mesh, dx = sample.mesh, sample.dx
    T = sample.coefficient("50*exp(W) + 100*L")
    S = sample.coefficient("storativity")
    well_area = fem.assemble_scalar(fem.form(1 * dx("well")))
    pumping = fem.Constant(mesh, RATE / well_area)

    V = fem.functionspace(mesh, ("Lagrange", 1))
    s, v = TrialFunction(V), TestFunction(V)
    now, before, earlier = (fem.Function(V) for _ in range(3))
    far = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, sample.facets("far")), V)

    # Each level halves the time step too, so that the estimate of the bias includes its error.
    steps = 4 * 2**sample.level
    dt = fem.Constant(mesh, DURATION / steps)
    w = fem.Constant(mesh, 0.0)  # backward Euler for the first step, and then 1/2 for BDF2
    a = (1 + w) * S * s / dt * v * dx + T * dot(grad(s), grad(v)) * dx
    L = S * ((1 + 2 * w) * before - w * earlier) / dt * v * dx + pumping * v * dx("well")

    drawdowns = []
    for _ in range(steps):
        sample.solve(a == L, now, [far])
        earlier.x.array[:], before.x.array[:], w.value = before.x.array, now.x.array, 0.5
        drawdowns.append(sample.evaluate(now, OBSERVATION_HOLE))

    return {"halfway": drawdowns[steps // 2 - 1], "drawdown": drawdowns[-1], "solution": now}
