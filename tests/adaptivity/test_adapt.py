"""Marking, refinement and the adaptive loop, on one rank and on two."""

import json
import sys
from pathlib import Path

import launch
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from forms import (
    boundary_dofs,
    cell_count,
    integral,
    l_shape,
    midpoints,
    poisson,
    solve,
    tags_by,
    unit_box,
)
from ufl import div, dx, grad, inner, sym

from gslf_uq import InputError, adapt, fit_mesh, mark, refine


def indicator(values):
    eta = fem.Function(fem.functionspace(unit_box(1, len(values)), ("DG", 0)))
    eta.x.array[eta.function_space.dofmap.list[:, 0]] = values
    return eta


def test_marking_goes_by_the_squares():
    eta = indicator([1, 4, 0, 3, 2])
    assert mark(eta, "doerfler", 0.5).tolist() == [1]
    assert mark(eta, "doerfler", 0.9).tolist() == [1, 3, 4]
    assert mark(eta, "doerfler", 1).tolist() == [0, 1, 3, 4]
    assert mark(eta, "maximum", 0.5).tolist() == [1, 3]
    assert len(mark(indicator([2] * 10))) == 5 and len(mark(indicator([0, 0]), "maximum")) == 0


@pytest.mark.parametrize("d", [1, 2, 3])
def test_refinement_keeps_the_tags(d):
    msh = unit_box(d, 2)
    cells = tags_by(msh, d, _0=lambda x: x[0] < 0.51)
    facets = tags_by(msh, d - 1, _7=lambda x: x[0] > 0.99, _8=lambda x: np.isclose(x[0], 0.5))
    domain = refine(msh, [0, 1], cells, facets)
    for _ in range(2):
        domain = refine(domain, np.flatnonzero(midpoints(domain.mesh).sum(axis=1) > 0.4 * d))
    assert cell_count(domain.mesh) > 3 * cell_count(msh)
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    assert integral(x * dx(0, subdomain_data=domain.cell_tags)) == pytest.approx(1 / 8)
    assert integral(x * ufl.ds(7, subdomain_data=domain.facet_tags)) == pytest.approx(1)
    assert integral(x("+") * ufl.dS(8, subdomain_data=domain.facet_tags)) == pytest.approx(0.5)


def corner_singularity(degree):
    def exact(x):
        return np.hypot(x[0], x[1]) ** (2 / 3) * np.sin(
            np.arctan2(x[1], x[0]) % (2 * np.pi) * 2 / 3
        )

    def problem(domain):
        V = fem.functionspace(domain.mesh, ("Lagrange", degree))
        uh, data, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
        data.interpolate(lambda x: exact(np.where(np.abs(x) < 1e-14, 0, x)))
        F, bcs = inner(grad(uh), grad(v)) * dx, [fem.dirichletbc(data, boundary_dofs(V))]
        solve(F == 0, uh, bcs)
        return F, uh, bcs

    return problem


def error_at_the_corner(uh):
    x, y = ufl.SpatialCoordinate(uh.function_space.mesh)
    angle = ufl.atan2(-y, -x) + np.pi
    slope = (
        2 / 3 * (x**2 + y**2) ** (-1 / 6) * ufl.as_vector([-ufl.sin(angle / 3), ufl.cos(angle / 3)])
    )
    return integral((grad(uh) - slope) ** 2 * dx(degree=8)) ** 0.5


def rate(cells, errors):
    return -2 * np.polyfit(np.log(cells), np.log(errors), 1)[0]


@pytest.mark.parametrize("degree", [1, 2])
def test_the_l_shape_gets_the_optimal_rate(degree):
    """Uniform meshes have the rate 2/3 for any degree."""
    rows = [
        (cells, error_at_the_corner(step.solution), step.estimate)
        for step in adapt(corner_singularity(degree), l_shape(), max_cells=6000)
        if (cells := cell_count(step.domain.mesh)) > 300
    ]
    cells, errors, estimates = np.transpose(rows)
    assert 3000 < cells[-1] <= 6000
    assert rate(cells, errors) == pytest.approx(degree, rel=0.07)
    assert np.ptp(estimates / errors) < 0.15 * np.mean(estimates / errors)


def test_elasticity_on_the_l_shape_gets_the_optimal_rate():
    """The work of the load rises to its limit as the squared energy error falls."""

    def problem(domain):
        V = fem.functionspace(domain.mesh, ("Lagrange", 2, (2,)))
        u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        a, L = (2 * inner(sym(grad(u)), sym(grad(v))) + 1.5 * div(u) * div(v)) * dx, v[1] * dx
        bcs = [fem.dirichletbc(np.zeros(2), boundary_dofs(V, lambda x: x[1] == -1), V)]
        solve(a == L, uh, bcs)
        return a - L, uh, bcs

    steps = adapt(problem, l_shape(), max_cells=9000)
    cells, work = np.transpose(
        [(cell_count(s.domain.mesh), integral(s.solution[1] * dx)) for s in steps]
    )
    early = (cells > 150) & (cells < cells[-1] / 4)
    assert rate(cells[early], np.sqrt(work[-1] - work[early])) == pytest.approx(2, rel=0.1)


def test_the_loop_ends_at_its_tolerance_or_says_that_it_did_not():
    *earlier, last = adapt(lambda domain: poisson(domain.mesh), unit_box(2, 2), tolerance=0.2)
    assert last.estimate <= 0.2 < earlier[-1].estimate
    with pytest.warns(UserWarning, match="above the tolerance"):
        list(
            adapt(lambda domain: poisson(domain.mesh), unit_box(2, 2), tolerance=1e-3, max_cells=50)
        )


def test_a_mesh_that_is_cut_in_every_step_approaches_the_interface():
    def problem(domain):
        msh = fit_mesh(domain, (lambda x: np.hypot(x[0], x[1]), 0.7)).mesh
        a = fem.Function(fem.functionspace(msh, ("DG", 0)))
        a.interpolate(lambda x: np.where(np.hypot(x[0], x[1]) < 0.7, 2.0, 1.0))
        areas.append(integral((a - 1) * dx))
        return poisson(msh, a=a)

    areas = []
    list(adapt(problem, unit_box(2, 4), max_cells=2000))
    first, *_, last = np.abs(np.array(areas) - np.pi * 0.49 / 4)
    assert last < first / 4  # what one halving of h gains; a mesh cut only once gains nothing


def test_bad_input():
    msh, other = unit_box(2, 2), unit_box(2, 3)
    squares = unit_box(2, 2, cell_type=mesh.CellType.quadrilateral)
    tags = tags_by(other, 2, _1=lambda x: x[0] < 2)
    for call, cause in [
        (lambda: mark(indicator([1, 2]), "dorfler"), "Did you mean 'doerfler'"),
        (lambda: mark(indicator([1, 2]), "maximum", 50), "fraction"),
        (lambda: mark(indicator([1, np.nan])), "finite"),
        (lambda: mark(poisson(msh)[1]), "DG0"),
        (lambda: refine(msh, [8]), "from 0 to 7"),
        (lambda: refine(msh, np.ones(8, bool)), "local numbers"),
        (lambda: refine(msh, [0], tags), "another mesh"),
        (lambda: refine(other, [0], facet_tags=tags), "dimension 1"),
        (lambda: refine(squares, [0]), "triangles"),
        (lambda: next(adapt(lambda domain: poisson(domain.mesh)[1], msh)), "F, uh, bcs"),
        (lambda: next(adapt(lambda domain: poisson(other), msh)), "on domain.mesh"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_ranks_that_share_a_mesh_adapt_as_one_does():
    script = Path(__file__).with_name("distributed.py")
    path = {"PYTHONPATH": Path(__file__).parents[1]}
    result = launch.run([sys.executable, script], 3, env=path, timeout=300)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    alone, shared = (np.array(report[key]) for key in ("alone", "shared"))
    np.testing.assert_allclose(shared[:2], alone[:2], rtol=1e-9)
    # Where two edges of a cell are the longest, the numbering chooses, so later meshes may differ.
    np.testing.assert_allclose(shared[:6, :2], alone[:6, :2], rtol=0.1)
    np.testing.assert_allclose(shared[:, 2:], [[1, 2]] * len(shared))
    assert report["goal"][1] == pytest.approx(report["goal"][0])
    # With h = 1/6: six cells of h³, and five kinks of h, each of which adds h³ to two cells.
    assert report["line"] == pytest.approx(np.sqrt(16 / 6**3))
    assert "ghost cells" in report["refusal"] and max(report["cells"]) < 1.2 * min(report["cells"])
