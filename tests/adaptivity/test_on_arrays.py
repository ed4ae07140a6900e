import resource
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import ufl
from cases import deterministic, integral, jumping, slope

import gslf_uq
from gslf_uq.adaptivity.on_arrays import Adaptivity
from gslf_uq.flow.indicators import indicators
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.refinement import refine_marked


def energy(solution):
    gradients = solution.mesh.gradients(solution.values)
    return -solution.mesh.volumes @ (solution.darcy_flux() * gradients).sum(axis=1)


@pytest.mark.parametrize("assembly", ["auto", "dolfinx"])
def test_indicators_on_two_triangles_match_a_calculation_by_formula(assembly):
    # All four vertices are fixed, so u = 1 − x. The lower triangle has a = 2 and the upper a = 5.
    # Cell: h²‖f‖² = 2 · 9 · ½ = 9. Diagonal: h_e |e| (3/√2)² = 9. Top: g² = 16. Bottom: 0.
    study = deterministic(
        cells=1,
        pde={"coefficient": "where(x > y, 2, 5)", "source": 3},
        boundary={"left": {"dirichlet": 1}, "right": {"dirichlet": 0}, "top": {"neumann": 4}},
        solver={"assembly": assembly},
    )
    solution = gslf_uq.load(study).solve(0, 1)
    lower_first = np.argsort(solution.data.cell_means)
    np.testing.assert_allclose(indicators(solution)[lower_first], [9 + 9, 9 + 9 + 16])
    weighted = [9 / 2 + 9 / 5, (9 + 9 + 16) / 5]
    np.testing.assert_allclose(indicators(solution, "weighted")[lower_first], weighted)


def test_a_linear_coefficient_enters_the_cell_residual():
    # u = 1 − x and a = 1 + 2x give f + ∇a·∇u = 5 − 2, and no jumps.
    pde = {"coefficient": "1 + 2*x", "source": 5, "coefficient_space": "P1"}
    solution = gslf_uq.load(deterministic(cells=1, pde=pde)).solve(0, 1)
    np.testing.assert_allclose(indicators(solution), [9, 9])


def test_effectivity_is_bounded_and_settles():
    pde = {"coefficient": 1, "source": "2*pi^2*sin(pi*x)*sin(pi*y)"}
    model = gslf_uq.load(deterministic(pde=pde, boundary={"all": {"dirichlet": 0}}))
    ratios = []
    for level in (3, 4, 5, 6):
        solution = model.solve(0, level)
        u, _ = solution.functions()
        x = ufl.SpatialCoordinate(u.function_space.mesh)
        error = ufl.grad(u - ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1]))
        ratios.append((indicators(solution).sum() / integral(error**2 * ufl.dx(degree=4))) ** 0.5)
    assert min(ratios) > 1 and max(ratios) < 10
    assert max(ratios) / min(ratios) < 1.1


def test_the_weighted_estimator_does_not_drift_with_the_contrast():
    def effectivity(contrast, estimator):
        pde = {"coefficient": f"where(x < 0.5, 1, {contrast})", "source": 1}
        model = gslf_uq.load(deterministic(pde=pde, boundary={"all": {"dirichlet": 0}}))
        coarse, fine = model.solve(0, 3), model.solve(0, 6)
        energy_error = energy(fine) - energy(coarse)
        return (indicators(coarse, estimator).sum() / energy_error) ** 0.5

    assert effectivity(1e-6, "weighted") / effectivity(1, "weighted") == pytest.approx(1, abs=0.3)
    assert effectivity(1e-6, "residual") / effectivity(1, "residual") < 0.01


def test_marking():
    squares = np.array([1.0, 4.0, 2.0, 1.9, 0.1])
    assert Adaptivity().mark(squares).tolist() == [False, True, True, False, False]
    assert Adaptivity(marking="doerfler", fraction=0.4).mark(squares).nonzero()[0].tolist() == [1]
    marked = Adaptivity(marking="doerfler", fraction=0.7).mark(squares)
    assert marked.nonzero()[0].tolist() == [1, 2, 3]
    assert Adaptivity(marking="doerfler", fraction=1).mark(squares).all()


@pytest.mark.parametrize("marking", ["maximum", "doerfler"])
def test_adaptivity_restores_first_order_on_a_checkerboard(marking):
    # For a contrast of 5 the singularity is r^γ with γ = (4/π) atan(1/√5) = 0.535. With no source
    # the energy of the error is the excess of the solution's energy over its limit.
    study = deterministic(
        pde={"coefficient": "where((x - 0.5)*(y - 0.5) > 0, 5, 1)"},
        adaptive={"estimator": "weighted", "marking": marking},
        solver={"tolerance": 1e-10},
    )
    model, levels = gslf_uq.load(study), [4, 5, 6]

    def rate(method):
        solutions = list(model.discretisation.solutions(model.sample(0), method, levels))
        # Dykhne's duality: the checkerboard conducts as the geometric mean.
        errors = [(energy(s) - 5**0.5) ** 0.5 for s in solutions]
        return slope([len(s.mesh.cells) ** 0.5 for s in solutions], errors)

    assert rate("uniform") == pytest.approx(4 / np.pi * np.arctan(5**-0.5), abs=0.03)
    assert rate("adaptive") == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["adaptive", "fitted-adaptive"])
def test_a_level_is_the_first_mesh_with_enough_cells(method):
    model = gslf_uq.load(jumping())
    steps = islice(model.discretisation.adaptive_steps(model.sample(0), method), 40)
    first = next(step.mesh for step in steps if len(step.mesh.background.cells) >= 8 * 4**2)
    np.testing.assert_array_equal(model.solve(0, 3, method).mesh.points, first.points)


@pytest.mark.parametrize("right", [0, 1], ids=["linear", "constant"])
def test_the_loop_ends_when_all_indicators_vanish(right):
    boundary = {"left": {"dirichlet": 1}, "right": {"dirichlet": right}}
    model = gslf_uq.load(deterministic(boundary=boundary))
    solution = model.solve(0, 3, "adaptive")
    assert model.equation.solver.tally["solves"] == 3
    np.testing.assert_allclose(
        solution.values, 1 - (1 - right) * solution.mesh.points[:, 0], atol=1e-12
    )


@pytest.mark.parametrize("method", ["uniform", "adaptive", "fitted", "fitted-adaptive"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_refined_and_cut_meshes_keep_their_tags(dimension, method):
    model = gslf_uq.load(jumping(dimension))
    mesh, root = model.solve(1, 3, method).mesh, model.domain.mesh(1)
    np.testing.assert_allclose(np.bincount(mesh.cell_roots, mesh.volumes), root.volumes)
    np.testing.assert_allclose(np.bincount(mesh.facet_roots, mesh.facet_areas), root.facet_areas)
    right = model.domain.boundary("right")[mesh.facet_roots]
    assert (mesh.points[mesh.facets[right], 0] == 1).all()
    # Conforming: the sides without a neighbour are just the boundary facets.
    assert sorted(mesh.sides.of_facets) == np.flatnonzero(mesh.sides.across < 0).tolist()
    assert mesh.view().mesh.topology.index_map(dimension).size_local == len(mesh.cells)


def test_more_refinements_than_mpi_has_communicators_with_flat_memory():
    model = gslf_uq.load(jumping())
    root, sample, problem = model.domain.mesh(1), model.sample(0), model.discretisation.problem

    def resident_after(count):
        for _ in range(count // 2):
            mesh = root
            for _ in range(2):
                mesh = refine_marked(mesh, np.ones(len(mesh.cells), bool))
            problem.solve(sample, mesh)
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()

    before = resident_after(200)
    assert resident_after(2200) - before < 4e6


@pytest.mark.parametrize(
    ("box", "cells"), [([[0, 0], [1, 1]], [4, 4]), ([[3, 1], [4.5, 2]], [3, 2])]
)
def test_half_squares_are_refined_as_dolfinx_refines_them(box, cells):
    def marks(mesh):
        return np.sin(997 * mesh.points[mesh.cells].mean(axis=1) @ [1, 2.7]) > 0.6

    def shapes(mesh, simplices, roots):
        corners = mesh.points[simplices].tolist()
        return {(*sorted(map(tuple, x)), root) for x, root in zip(corners, roots, strict=True)}

    ours, theirs = (Domain.from_box(box, cells).mesh(1) for _ in range(2))
    theirs.cache["half squares"] = False
    for _ in range(5):
        ours, theirs = (refine_marked(mesh, marks(mesh)) for mesh in (ours, theirs))
        assert "view" in theirs.cache and "view" not in ours.cache
        for kind, roots in (("cells", "cell_roots"), ("facets", "facet_roots")):
            a, b = (shapes(m, getattr(m, kind), getattr(m, roots)) for m in (ours, theirs))
            assert a == b
