"""Fitted meshes follow the jumps in formulas and means, and cut only where a jump is used."""

import numpy as np
import pytest
from cases import FIELDS, SMOOTH, deterministic

import gslf_uq
from gslf_uq.flow.quantities import flux


def fitted(coefficient, dimension=2, level=1, cells=3, **fields):
    study = deterministic(dimension, cells, samples=1, fields=fields)
    model = gslf_uq.load(study | {"pde": {"coefficient": coefficient}})
    return model, model.solve(0, level, "fitted")


def outflow(model, solution):
    return flux(solution, model.domain.boundary("right"))


def assert_conforming(mesh):
    assert np.count_nonzero(mesh.sides.across < 0) == len(mesh.facets)
    assert mesh.facet_areas.sum() == pytest.approx(2 * mesh.dimension)
    assert mesh.volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("coefficient", "resistance"),
    [
        ("1 + 99*(x > 0.265)", 0.265 + 0.735 / 100),
        ("where(0.5 < x < 0.5001, 1e-4, 1)", 0.9999 + 1),
        ("where(abs(x - 0.4) < 1e-5, 1e-5, 1)", 1 - 2e-5 + 2),
        ("where((x - 0.4)^2 < 1e-6, 1e-3, 1)", 0.998 + 2),
        ("1 + floor(5*x)", sum(0.2 / k for k in range(1, 6))),
        ("where(sin(10*pi*x) > 0, 1, 4)", 0.5 + 0.5 / 4),
    ],
)
def test_layers_written_in_a_formula_are_exact_on_level_1(coefficient, resistance, dimension):
    model, solution = fitted(coefficient, dimension)
    assert outflow(model, solution) == pytest.approx(1 / resistance, rel=1e-6)
    assert_conforming(solution.mesh)


def test_a_comparison_of_a_field_is_a_level_set_field():
    sand = {"gaussian": "W", "levels": [-0.02, 0.02], "values": [1, 1e-3, 1]}
    for index in range(3):
        written, named = (
            outflow(model, model.solve(index, 2, "fitted"))
            for model, _ in (
                fitted("where(abs(W) < 0.02, 1e-3, 1)", W=SMOOTH),
                fitted("sand", W=SMOOTH, sand=sand),
            )
        )
        assert written == pytest.approx(named, rel=1e-6)


@pytest.mark.parametrize("through_a_level_set", [False, True])
def test_a_jump_in_a_mean_is_followed(through_a_level_set):
    W = SMOOTH | {"sigma": 1e-9, "mean": "where(x > 0.265, log(100), 0)"}
    facies = {"gaussian": "W", "levels": [1], "values": [1, 100]}
    found = fitted("facies" if through_a_level_set else "exp(W)", W=W, facies=facies)
    assert outflow(*found) == pytest.approx(1 / (0.265 + 0.735 / 100), rel=1e-6)


def test_the_area_of_a_disc_converges_at_second_order():
    def error(level):
        solution = fitted("1 + ((x - 0.5)^2 + (y - 0.45)^2 < 0.09)", level=level)[1]
        return abs((solution.data.cell_means - 1) @ solution.mesh.volumes - 0.09 * np.pi)

    assert 12 < error(3) / error(5) < 20


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("coefficient", ["where(x < 0.3, 1 + L, 2)", "2 + L*(x < 0.3)"])
def test_cells_are_cut_only_where_a_jump_is_used(coefficient, dimension):
    def pieces_beyond(mesh):
        assert_conforming(mesh)
        return np.count_nonzero(mesh.points[:, 0] > 0.51)

    fields = FIELDS | {"L": FIELDS["L"] | {"levy": {"process": "poisson", "intensity": 40}}}
    mesh, everywhere = (
        fitted(formula, dimension, cells=4, **fields)[1].mesh for formula in (coefficient, "1 + L")
    )
    assert pieces_beyond(mesh) == pieces_beyond(mesh.background) < pieces_beyond(everywhere)
    assert len(mesh.cells) > len(fitted("1 + (x < 0.3)", dimension, cells=4)[1].mesh.cells)
