"""Indicators derived from a form, against ones written by hand and against exact solutions."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from forms import boundary_dofs, integral, poisson, solve, tags_by, unit_box
from ufl import div, dot, dS, ds, dx, grad, inner

from gslf_uq import Coefficient, InputError, residual_indicators


def left(x):
    return np.isclose(x[0], 0)


def by_hand(msh, squares):
    """`squares(K, h_K, h_e, n)` is the form of η², with K as its DG0 test function."""
    space, d = fem.functionspace(msh, ("DG", 0)), msh.topology.dim
    h = ufl.CellDiameter(msh)
    h_e = (h, ufl.FacetArea(msh), ufl.MaxFacetEdgeLength(msh))[d - 1]
    form = squares(ufl.TestFunction(space), h, h_e, ufl.FacetNormal(msh))
    return np.sqrt(fem.assemble_vector(fem.form(form)).array)


def erratic(space):
    function = fem.Function(space)
    function.x.array[:] = 1 + np.random.default_rng(0).random(function.x.array.size)
    return function


def size(eta):
    return np.linalg.norm(eta.x.array)


@pytest.mark.parametrize(("d", "degree"), [(1, 3), (2, 2), (3, 1)])
def test_a_scalar_form_with_every_kind_of_term(d, degree):
    msh = unit_box(d, 2)
    sides = {"_1": lambda x: np.isclose(x[0], 1), "_2": lambda x: np.isclose(x[0], 0.5), "_3": left}
    tags = tags_by(msh, d - 1, **sides)
    right, line, held = (
        ds(1, subdomain_data=tags),
        dS(2, subdomain_data=tags),
        ds(3, subdomain_data=tags),
    )
    V, x = fem.functionspace(msh, ("Lagrange", degree)), ufl.SpatialCoordinate(msh)
    u, v, a = erratic(V), ufl.TestFunction(V), erratic(fem.functionspace(msh, ("DG", 0)))
    flux, source = a * (1 + x[0]) * grad(u), 3 * u + u.dx(0) - x[0] ** 2
    F = dot(flux, grad(v)) * dx + source * v * dx + (2 * u - 5) * v * right - 7 * ufl.avg(v) * line

    def squares(K, h, h_e, n):
        out, jump, both = dot(flux, n), ufl.jump(flux, n), 2 * ufl.avg(h_e * K)
        outside, inside = ds(subdomain_data=tags), dS(subdomain_data=tags)
        form = h**2 * (source - div(flux)) ** 2 * K * dx
        form += h_e * K * out**2 * outside - h_e * K * out**2 * held
        form += h_e * K * ((out + 2 * u - 5) ** 2 - out**2) * right
        return form + both * jump**2 * inside + both * ((jump - 7) ** 2 - jump**2) * line

    bcs = [fem.dirichletbc(0.0, boundary_dofs(V, left), V)]
    assert residual_indicators(F, u, bcs).x.array == pytest.approx(by_hand(msh, squares), rel=1e-9)


def test_elasticity_with_a_sliding_wall():
    msh = unit_box(2, 3)
    V = fem.functionspace(msh, ("Lagrange", 2, (2,)))
    uh, u, v = erratic(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    load, tags = ufl.as_vector([0, -1]), tags_by(msh, 1, _1=left)

    def stress(w):
        return 2 * ufl.sym(grad(w)) + 5 * div(w) * ufl.Identity(2)

    def squares(K, h, h_e, n):
        traction, sides = dot(stress(uh), n), ds(subdomain_data=tags)
        form = h**2 * (load + div(stress(uh))) ** 2 * K * dx
        form += 2 * ufl.avg(h_e * K) * ufl.jump(stress(uh), n) ** 2 * dS
        return form + h_e * K * traction**2 * sides - h_e * K * traction[0] ** 2 * sides(1)

    F = inner(stress(u), ufl.sym(grad(v))) * dx - dot(load, v) * dx
    bcs = [fem.dirichletbc(0.0, boundary_dofs(V.sub(0), left), V.sub(0))]
    assert residual_indicators(F, uh, bcs).x.array == pytest.approx(by_hand(msh, squares), rel=1e-9)


def test_stokes_has_the_textbooks_indicator():
    msh, cell = unit_box(2, 3), "triangle"
    parts = [basix.ufl.element("P", cell, 2, shape=(2,)), basix.ufl.element("P", cell, 1)]
    W = fem.functionspace(msh, basix.ufl.mixed_element(parts))
    wh = erratic(W)
    (u, p), (v, q), V = ufl.split(wh), ufl.TestFunctions(W), W.sub(0).collapse()[0]
    bcs = [fem.dirichletbc(fem.Function(V), boundary_dofs((W.sub(0), V)), W.sub(0))]

    def squares(K, h, h_e, n):
        in_cells = h**2 * (div(grad(u)) - grad(p)) ** 2 + div(u) ** 2
        return in_cells * K * dx + 2 * ufl.avg(h_e * K) * ufl.jump(grad(u), n) ** 2 * dS

    eta = residual_indicators((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, wh, bcs)
    assert eta.x.array == pytest.approx(by_hand(msh, squares), rel=1e-9)


@pytest.mark.parametrize("way", ["conditional", "subdomains", "DG0", "quadrature"])
def test_an_exact_solution_across_a_jump_has_no_residual(way):
    msh = unit_box(2, 4)
    V, x = fem.functionspace(msh, ("Lagrange", 1)), ufl.SpatialCoordinate(msh)
    uh, v = fem.Function(V), ufl.TestFunction(V)
    uh.interpolate(lambda x: np.minimum(100 * x[0], 49.5 + x[0]))
    energy = dot(grad(uh), grad(v))
    if way == "conditional":
        F = ufl.conditional(x[0] < 0.5, 1, 100) * energy * dx
    elif way == "subdomains":
        parts = dx(subdomain_data=tags_by(msh, 2, _1=lambda x: x[0] > 0.49))
        F = energy * parts + 99 * energy * parts(1)
    else:
        (a := Coefficient(msh, way)).assign(lambda x: np.where(x[0] < 0.5, 1, 100))
        F = a * energy * dx
    ends = fem.dirichletbc(uh, boundary_dofs(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0)))
    assert size(residual_indicators(F, uh, [ends])) < 1e-11
    # Left free, each end has the flux 100 on four facets of length 1/4.
    assert size(residual_indicators(F, uh, [])) == pytest.approx(100 * (8 / 16) ** 0.5)


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
def test_a_nonlinear_form_keeps_its_ratio_to_the_error(cell):
    ratios = []
    for n in (8, 32):
        msh = unit_box(2, n, cell_type=cell)
        V, x = fem.functionspace(msh, ("Lagrange", 1)), ufl.SpatialCoordinate(msh)
        uh, v, exact = (
            fem.Function(V),
            ufl.TestFunction(V),
            ufl.sin(np.pi * x[0]) * x[1] * (1 - x[1]),
        )

        def flux(u):
            return (1 + u**2) * grad(u) / ufl.sqrt(1 + grad(u) ** 2)

        F = (dot(flux(uh), grad(v)) + div(flux(exact)) * v) * dx(degree=4)
        solve(F == 0, uh, bcs := [fem.dirichletbc(0.0, boundary_dofs(V), V)])
        error = integral(grad(uh - exact) ** 2 * dx(degree=4)) ** 0.5
        ratios.append(size(residual_indicators(F, uh, bcs)) / error)
    assert ratios[0] == pytest.approx(ratios[1], rel=0.1) and 1 < ratios[1] < 10


def test_the_weighted_indicator_scales_as_the_energy_norm():
    msh = unit_box(2, 4)
    a = fem.Constant(msh, 1.0)
    plain = residual_indicators(*poisson(msh, a=a)).x.array
    a.value = 1e-12
    weighted = residual_indicators(*poisson(msh, a=a), estimator="weighted").x.array
    assert weighted == pytest.approx(1e6 * plain)


def refused_forms():
    msh = unit_box(2, 2)
    n = ufl.FacetNormal(msh)
    for element, form, reason in [
        (("DG", 1), lambda u, v: dot(grad(u), grad(v)) * dx, "not continuous"),
        (("CR", 1), lambda u, v: dot(grad(u), grad(v)) * dx, "not continuous"),
        (("RT", 1), lambda u, v: div(u) * div(v) * dx, "not in H¹"),
        (("P", 2), lambda u, v: div(grad(u)) * div(grad(v)) * dx, "second derivatives"),
        (("P", 1), lambda u, v: u * v * dx + u * dot(grad(v), n) * ds, "Nitsche"),
        (("P", 1), lambda u, v: u * v * dx + v * ufl.dP, "vertex integral"),
        (("P", 1), lambda u, v: v * dx, "neither uh nor a trial function"),
        (("P", 1), lambda u, v: [u * v * dx], "one UFL form"),
    ]:
        space = fem.functionspace(msh, element)
        yield form(uh := fem.Function(space), ufl.TestFunction(space)), uh, reason


def test_other_forms_are_refused_with_the_reason():
    for F, uh, reason in refused_forms():
        with pytest.raises(InputError, match=reason):
            residual_indicators(F, uh, [])
    equation, uh, _ = poisson(unit_box(2, 2))
    with pytest.raises(InputError, match="bcs must be on the space of uh"):
        residual_indicators(equation, uh, poisson(uh.function_space.mesh)[2])
