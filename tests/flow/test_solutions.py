"""Solutions against closed forms, and every fast path against plain DOLFINx."""

import dolfinx
import numpy as np
import pytest
import ufl
from cases import ROOT, deterministic, integral, jumping, layers, plain_solve, slope

import gslf_uq
from gslf_uq.flow.quantities import flux
from gslf_uq.flow.solvers import solver

# u = exp(s) with s = x + y/2 + z/4, and a = 1 + x. Missing axes drop out.
SLOPES = 1, 0.5, 0.25
NEUMANN_SIDES = {1: [], 2: ["top", "bottom"], 3: ["back", "front", "top", "bottom"]}


def manufactured(dimension, **pde):
    slopes = SLOPES[:dimension]
    u = "exp(" + " + ".join(f"{k}*{axis}" for k, axis in zip(slopes, "xyz", strict=False)) + ")"
    source = f"-(1 + {sum(k * k for k in slopes)}*(1 + x)) * {u}"
    normal_slopes = [sign * k for k in slopes[1:] for sign in (1, -1)]
    fluxes = dict(zip(["right", *NEUMANN_SIDES[dimension]], [1, *normal_slopes], strict=True))
    boundary = {side: {"neumann": f"{k}*(1 + x)*{u}"} for side, k in fluxes.items()}
    return deterministic(
        dimension,
        pde={"coefficient": "1 + x", "source": source, **pde},
        boundary=boundary | {"left": {"dirichlet": u}},
    )


@pytest.mark.parametrize("space", ["DG0", "P1", "quadrature"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_manufactured_solution_converges_at_rates_one_and_two(dimension, space):
    model = gslf_uq.load(manufactured(dimension, coefficient_space=space))
    levels = [3, 4] if dimension == 3 else [4, 5, 6]
    l2, h1 = [], []
    for level in levels:
        u, _ = model.solve(0, level).functions()
        x = ufl.SpatialCoordinate(u.function_space.mesh)
        error = u - ufl.exp(sum(SLOPES[k] * x[k] for k in range(dimension)))
        l2.append(integral(error**2 * ufl.dx(degree=4)) ** 0.5)
        h1.append(integral(ufl.grad(error) ** 2 * ufl.dx(degree=4)) ** 0.5)
    assert slope(np.exp2(levels), h1) == pytest.approx(1, abs=0.05)
    assert slope(np.exp2(levels), l2) == pytest.approx(2, abs=0.1)


def through_layers(x, levels, values):
    edges = np.array([0, *levels, 1])
    resistance = np.concatenate([[0], np.cumsum(np.diff(edges) / values)])
    return 1 - np.interp(x, edges, resistance) / resistance[-1]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_layers_along_the_mesh_are_solved_exactly(dimension):
    study = deterministic(dimension, pde={"coefficient": "where(x < 0.25, 1e-3, 10)"})
    solution = gslf_uq.load(study).solve(0, 2)
    exact = through_layers(solution.mesh.points[:, 0], [0.25], [1e-3, 10])
    np.testing.assert_allclose(solution.values, exact, atol=1e-12)


@pytest.mark.parametrize("method", ["fitted", "fitted-adaptive"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_fitted_meshes_solve_any_layers_exactly(dimension, method):
    # Two interfaces in one cell, a barrier of 1e-5, one through vertices and one next to them.
    levels, values = [0.1, 0.2, 0.3, 0.30001, 0.5, 0.75 + 1e-12], [1, 30, 2, 1e-4, 5, 0.1, 7]
    study = deterministic(dimension, fields=layers(levels, values), pde={"coefficient": "layers"})
    solution = gslf_uq.load(study | {"samples": 1}).solve(0, 2, method)
    exact = through_layers(solution.mesh.points[:, 0], levels, values)
    np.testing.assert_allclose(solution.values, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("dimension", "level", "method"),
    [
        (1, 6, "fitted"),
        (2, 2, "uniform"),
        (2, 4, "adaptive"),
        (2, 4, "fitted-adaptive"),
        (2, 7, "uniform"),
        (2, 7, "fitted"),
        (3, 4, "uniform"),
        (3, 4, "fitted"),
    ],
)
def test_array_assembly_and_multigrid_agree_with_plain_dolfinx(dimension, level, method):
    model = gslf_uq.load(jumping(dimension, solver={"tolerance": 1e-11}))
    u, a = model.solve(1, level, method).functions()
    np.testing.assert_allclose(u.x.array, plain_solve(a).x.array, atol=1e-7)
    assert model.equation.solver.tally["rescues"] == 0


@pytest.mark.parametrize("method", ["uniform", "fitted"])
def test_multigrid_needs_few_iterations_on_any_level(method):
    model = gslf_uq.load(jumping())
    for level in (7, 8):
        model.equation.solver.tally.clear()
        model.solve(1, level, method)
        assert 1 < model.equation.solver.tally["iterations"] <= 20


def test_multigrid_on_fitted_meshes_never_needs_a_rescue(monkeypatch):
    monkeypatch.setattr(solver, "_LATER_IF_CUT", 1)
    model = gslf_uq.load(ROOT / "studies/contrast.toml")
    for index in range(60):
        model.solve(index, 5, "fitted")
    assert model.equation.solver.tally["rescues"] == 0
    assert model.equation.solver.tally["iterations"] > 60


def test_algebraic_multigrid_takes_large_meshes_without_levels(monkeypatch):
    monkeypatch.setitem(solver._CHOLESKY_UP_TO, 3, 100)
    model = gslf_uq.load(jumping(3, 8, solver={"tolerance": 1e-11}))
    u, a = model.solve(1, 1).functions()
    assert model.equation.solver.tally["iterations"] > 1
    np.testing.assert_allclose(u.x.array, plain_solve(a).x.array, atol=1e-7)


@pytest.mark.parametrize("method", ["uniform", "fitted"])
def test_the_coefficient_is_the_samples_value_at_the_midpoints(method):
    study = jumping(pde={"coefficient": "exp(W1)", "source": "L"})
    model = gslf_uq.load(study)
    _, a = model.solve(2, 4, method).functions()
    path = model.sample(2).realisation.path("W1")
    expected = dolfinx.fem.Function(a.function_space)
    expected.interpolate(lambda x: np.exp(path(x)))
    np.testing.assert_allclose(a.x.array, expected.x.array, rtol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_dolfinx_assembly_gives_the_same_system(dimension):
    study = manufactured(dimension)
    arrays = gslf_uq.load(study).solve(0, 2)
    model = gslf_uq.load(study | {"solver": {"assembly": "dolfinx"}})
    assert model.equation.problem.use_forms
    forms = model.solve(0, 2)
    np.testing.assert_allclose(forms.reactions, arrays.reactions, atol=1e-12)
    np.testing.assert_allclose(forms.values, arrays.values, atol=1e-12)


def test_petsc_options_choose_the_solver():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12}
    model = gslf_uq.load(jumping(solver={"petsc_options": options}))
    values = model.solve(0, 3).values
    assert model.equation.solver.tally["iterations"] > 20
    np.testing.assert_allclose(values, gslf_uq.load(jumping()).solve(0, 3).values, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [{"pc_type": "none", "ksp_max_it": 2}, {"ksp_type": "preonly", "pc_type": "jacobi"}],
    ids=["stops early", "claims success"],
)
def test_a_direct_solve_rescues_a_failed_one(options):
    model = gslf_uq.load(jumping(solver={"petsc_options": options}))
    values = model.solve(0, 3).values
    assert model.equation.solver.tally["rescues"] == 1
    np.testing.assert_allclose(values, gslf_uq.load(jumping()).solve(0, 3).values, atol=1e-10)


@pytest.mark.parametrize("level", [3, 7])
@pytest.mark.parametrize("values", [[1, 1e-10, 1], [1e-10, 1, 1e-10]], ids=["barrier", "island"])
def test_the_flow_is_right_at_a_contrast_of_ten_orders(values, level):
    coefficient = f"where(abs(x - 0.375) < 0.125, {values[1]}, {values[0]})"
    study = deterministic(pde={"coefficient": coefficient}, solver={"tolerance": 1e-10})
    model = gslf_uq.load(study)
    flow = flux(model.solve(0, level), model.domain.boundary("right"))
    assert flow * (0.25 / values[1] + 0.75 / values[0]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("level", [3, 7])
@pytest.mark.parametrize("contrast", [1e18, 1e300])
def test_a_contrast_beyond_double_precision_raises(contrast, level):
    study = deterministic(pde={"coefficient": f"where(abs(x - 0.375) < 0.125, {contrast}, 1)"})
    with pytest.raises(gslf_uq.SampleError, match="oefficient ranges from 1 to"):
        gslf_uq.load(study).solve(0, level)


def test_map_coordinates_and_tiny_permeabilities_lose_nothing():
    fields = layers([5e6 + 33.3], [1e-12, 4e-15])
    study = deterministic(
        samples=1,
        domain={"box": [[5e6, 7e6], [5e6 + 100, 7e6 + 20]], "cells": [5, 2]},
        fields=fields,
        pde={"coefficient": "layers"},
        boundary={"left": {"dirichlet": 1001}, "right": {"dirichlet": 1000}},
        solver={"tolerance": 1e-11},
    )
    solution = gslf_uq.load(study).solve(0, 6, "fitted")
    x = (solution.mesh.points[:, 0] + solution.mesh.origin[0] - 5e6) / 100
    exact = 1000 + through_layers(x, [0.333], [1e-12, 4e-15])
    np.testing.assert_allclose(solution.values, exact, rtol=0, atol=1e-8)


def test_named_boundaries_override_all_and_the_later_holds_at_corners():
    boundary = {"top": {"dirichlet": 2}, "all": {"dirichlet": 0}, "left": {"dirichlet": 1}}
    solution = gslf_uq.load(deterministic(boundary=boundary)).solve(0, 1)
    at = dict(zip(map(tuple, solution.mesh.points), solution.values, strict=True))
    assert [at[0, 1], at[1, 1], at[0, 0], at[1, 0]] == [1, 2, 1, 0]


@pytest.mark.parametrize("barrier", [1e-15, 1e-20])
def test_a_flow_below_rounding_raises_though_it_balances_by_symmetry(barrier):
    study = deterministic(
        cells=8, pde={"coefficient": f"where(abs(x - 0.5) < 0.125, {barrier}, 1)"}
    )
    with pytest.raises(gslf_uq.SampleError, match="lost in rounding"):
        gslf_uq.load(study).solve(0, 2)
