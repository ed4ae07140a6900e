"""Fitted DOLFINx meshes, against the closed forms of layered media."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from forms import boundary_dofs, cell_count, integral, solve, tags_by, unit_box

from gslf_uq import (
    Coefficient,
    GaussianField,
    InputError,
    LevelSetField,
    SquaredExponential,
    fit_mesh,
)


def layers(d, mean, levels, values):
    ramp = GaussianField(SquaredExponential(1e-30, 1), mean=mean)
    return LevelSetField(ramp, levels, values).sampler([[0] * d, [1] * d]).draw(0)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_thin_barrier_and_the_tags_are_kept(d):
    msh, path = unit_box(d, 2), layers(d, "x", [0.3, 0.3001, 0.8], [1, 1e-4, 1, 5])
    cells = tags_by(msh, d, _4=lambda x: x[0] < 0.51)
    facets = tags_by(msh, d - 1, _1=lambda x: x[0] > 0.99, _2=lambda x: x[d - 1] < 0.01)
    domain = fit_mesh(msh, path, cells, facets)
    (a := Coefficient(domain.mesh)).assign(path)
    V, ds = fem.functionspace(domain.mesh, ("P", 1)), ufl.ds(subdomain_data=domain.facet_tags)
    u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    held = fem.dirichletbc(0.0, boundary_dofs(V, lambda x: x[0] < 1e-9), V)
    solve(a * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx == v * ds(1), uh, [held])
    assert integral(uh * ds(1)) == pytest.approx(0.3 + 1 + 0.4999 + 0.2 / 5)
    assert integral(1 / a * ufl.dx(4, subdomain_data=domain.cell_tags)) == pytest.approx(1.4999)
    assert integral(1 * ds(2, domain=domain.mesh)) == pytest.approx(1)


def test_a_curved_band_thinner_than_the_meshs_error_keeps_its_value():
    path = layers(2, "x**2 + y**2", [0.5, 0.50001], [0, 1, 0])
    other = (lambda x: x[0] - x[1] + x[2], [0.1, -0.3])
    msh = unit_box(2, 16)
    for domain in (fit_mesh(msh, [path, other]), fit_mesh(fit_mesh(msh, path), other)):
        (a := Coefficient(domain.mesh)).assign(path)
        assert integral(a * ufl.dx) == pytest.approx(np.pi / 4 * 1e-5, rel=0.01)


def test_a_path_without_a_jump_in_the_domain_leaves_the_cells_whole():
    assert cell_count(fit_mesh(unit_box(2, 3), layers(2, "x", [7], [1, 2])).mesh) == 18


def test_a_function_alone_is_refused():
    with pytest.raises(InputError, match=r"pair \(function, levels\)"):
        fit_mesh(unit_box(2, 2), lambda x: x[0] > 0.3)


def test_a_level_set_must_give_one_value_for_each_point():
    with pytest.raises(InputError, match=r"need 9 values, not \(3, 9\)"):
        fit_mesh(unit_box(2, 2), (lambda x: x, [0.3]))
