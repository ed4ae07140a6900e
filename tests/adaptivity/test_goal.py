"""The dual-weighted residual, against the true error of goals that have a closed form."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from forms import boundary_dofs, cell_count, integral, l_shape, poisson, solve, unit_box
from ufl import div, dot, dx, grad, inner

from gslf_uq import Coefficient, InputError, SampleError, adapt


def effectivity(problem, goal, exact, msh):
    step = next(adapt(problem, msh, goal=goal))
    return step.estimate / (exact - step.value)


@pytest.mark.parametrize(("d", "degree", "n"), [(1, 1, 8), (2, 1, 8), (2, 2, 4), (3, 1, 4)])
def test_a_nonlinear_goal_of_a_nonlinear_problem_with_advection(d, degree, n):
    """The data on the boundary are no polynomials, and cause much of the error."""

    def exact(x, exp=ufl.exp):
        return exp(sum(x[k] * (1 - k / 2 - k * k / 4) for k in range(d)))

    def problem(domain):
        V, u = (
            fem.functionspace(domain.mesh, ("P", degree)),
            exact(ufl.SpatialCoordinate(domain.mesh)),
        )
        uh, data, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
        data.interpolate(lambda x: exact(x, np.exp))
        uh.x.array[:] = 1
        source = 3 * u.dx(0) - div((1 + u) * grad(u))
        F = (dot((1 + uh) * grad(uh), grad(v)) + (3 * uh.dx(0) - source) * v) * dx(degree=6)
        solve(F == 0, uh, bcs := [fem.dirichletbc(data, boundary_dofs(V))])
        return F, uh, bcs

    msh = unit_box(d, n)
    value = integral(exact(ufl.SpatialCoordinate(msh)) ** 2 * dx(degree=12))
    assert effectivity(problem, lambda _, uh: uh**2 * dx, value, msh) == pytest.approx(1, abs=0.1)


def test_stokes_with_a_pinned_pressure():
    def problem(domain):
        parts = [
            basix.ufl.element("P", "triangle", 2, shape=(2,)),
            basix.ufl.element("P", "triangle", 1),
        ]
        W = fem.functionspace(domain.mesh, basix.ufl.mixed_element(parts))
        (u, p), (v, q), wh = ufl.TrialFunctions(W), ufl.TestFunctions(W), fem.Function(W)
        V, Q = (W.sub(k).collapse()[0] for k in range(2))
        corner = fem.locate_dofs_geometrical((W.sub(1), Q), lambda x: np.hypot(x[0], x[1]) < 1e-9)
        bcs = [
            fem.dirichletbc(fem.Function(V), boundary_dofs((W.sub(0), V)), W.sub(0)),
            fem.dirichletbc(fem.Function(Q), corner, W.sub(1)),
        ]
        a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
        solve(equation := a == -dot(div(grad(flow)), v) * dx, wh, bcs)
        return equation, wh, bcs

    msh = unit_box(2, 6)
    x = ufl.SpatialCoordinate(msh)
    flow = ufl.curl((x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2)
    ratio = effectivity(problem, lambda _, wh: wh[0] ** 2 * dx, integral(flow[0] ** 2 * dx), msh)
    assert ratio == pytest.approx(1, abs=0.1)


def test_the_l_shape_reaches_its_tolerance():
    """The integral equals the energy of this standard benchmark, 0.2140758."""
    steps = adapt(
        lambda domain: poisson(domain.mesh, 2),
        l_shape(),
        goal=lambda _, uh: uh * dx,
        tolerance=1e-6,
    )
    *_, last = steps
    assert 0 < 0.2140758 - last.value < 2e-6 and 0 < last.estimate <= 1e-6
    assert cell_count(last.domain.mesh) < 5000


def test_a_goal_must_be_an_integral_of_the_solution():
    with pytest.raises(InputError, match="integral of the solution"):
        next(adapt(lambda domain: poisson(domain.mesh), unit_box(2, 2), goal=lambda _, uh: uh))


def test_a_goal_whose_adjoint_is_zero_or_singular_is_refused():
    def problem(domain):
        return poisson(domain.mesh)

    def underintegrated(domain):
        (a := Coefficient(domain.mesh, "quadrature", 1)).assign(lambda x: 1.0)
        return poisson(domain.mesh, a=a)

    for solver, goal, error, cause in [
        (problem, lambda _, uh: ufl.conditional(uh > 0.05, 1, 0) * dx, InputError, "Smooth a step"),
        (underintegrated, lambda _, uh: uh * dx, InputError, "degree 2 or more"),
        (lambda domain: (*problem(domain)[:2], []), lambda _, uh: uh * dx, SampleError, "singular"),
    ]:
        with pytest.raises(error, match=cause):
            next(adapt(solver, unit_box(2, 6), goal=goal))
