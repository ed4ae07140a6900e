"""Particles: the conservative flux, closed forms of their times, and where they end."""

import numpy as np
import pytest
from cases import deterministic, estimate, jumping
from scipy import integrate

import gslf_uq
from gslf_uq.flow.budget import water_budget
from gslf_uq.flow.tracking.capture import Sinks
from gslf_uq.flow.tracking.fluxes import conservative_flows
from gslf_uq.flow.tracking.particles import Tracker
from gslf_uq.flow.tracking.walk import Network, walk
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.response import Response

METHODS = ["uniform", "adaptive", "fitted", "fitted-adaptive"]


def model_of(study, start, porosity=0.2):
    """Without the audit, which would take longer than these solves."""
    quantities = {"t": {"travel_time": start, "porosity": porosity}}
    return Model.of(read_study(estimate(study, quantities)))


def journey(study, start, level, method="uniform", porosity=0.2):
    model = model_of(study, start, porosity)
    values = model.equation.measure(model.solve(0, level, method))
    (end,) = (name for name, value in values.items() if name != "t" and value)
    return values["t"], end.removeprefix("t_")


def around_a_well(dimension, at, rate=1.0, drift=0.0):
    head = f"{rate}*log((x - {at[0]})^2 + (y - {at[1]})^2)/(4*pi) - {drift}*x"
    sides = ["all"] if dimension == 2 else ["left", "right", "front", "back"]
    wells = {"w": {"at": at if dimension == 2 else [[*at, 0], [*at, 1]], "rate": rate}}
    return deterministic(
        dimension, 4, wells=wells, boundary={s: {"dirichlet": head} for s in sides}
    )


def with_every_term(dimension, contrast="10^(-2*min(L, 2))"):
    """Rounding grows as eps times the anisotropy, which is bounded so that it stays below 10⁻¹¹."""
    at = {1: [0.62], 2: [0.62, 0.3], 3: [[0.62, 0.3, 0.2], [0.5, 0.4, 0.9]]}[dimension]
    coefficient = [f"exp(W1)*{contrast}", "exp(W2)", 0.01][:dimension]
    boundary = {"left": {"dirichlet": "1 + y"}, "right": {"robin": "y/5", "conductance": "2 + y"}}
    if dimension > 1:
        boundary["top"] = {"neumann": "x^2"}
    pde = {"coefficient": coefficient, "source": "exp(W1) - x", "reaction": "x"}
    wells = {"w": {"at": at, "rate": 0.3}}
    return jumping(dimension, 3, pde=pde, boundary=boundary, wells=wells)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_flows_balance_in_every_cell_and_across_every_side(dimension, method):
    solution = model_of(with_every_term(dimension), [0.1] * dimension).solve(1, 2, method)
    mesh, given, flows = solution.mesh, water_budget(solution), conservative_flows(solution).outward
    # A cell keeps what the solver leaves, and an estimate solves to 10⁻¹⁰.
    gains, rounding = given.sources - given.leakage, 1e-10 * np.abs(flows).max()
    np.subtract.at(gains, *given.wells["w"])
    np.testing.assert_allclose(flows.sum(axis=1), gains, atol=rounding, rtol=0)
    across, flows = mesh.sides.across, flows.ravel()
    assert np.array_equal(flows[across >= 0], -flows[across[across >= 0]])
    is_given = np.ones(len(mesh.facets), bool)
    is_given[solution.data.dirichlet_facets] = False
    through = flows[mesh.sides.of_facets]
    np.testing.assert_allclose(through[is_given], given.outflow[is_given], rtol=1e-12, atol=0)
    assert through[~is_given].sum() == pytest.approx(given.outflow[~is_given].sum())


@pytest.mark.parametrize("at", [[0.5, 0.5], [0.52, 0.47]], ids=["on a vertex", "in a cell"])
@pytest.mark.parametrize(
    ("dimension", "level", "method"), [(2, 5, "uniform"), (2, 4, "adaptive"), (3, 4, "uniform")]
)
def test_the_time_to_a_well(at, dimension, level, method):
    start = [0.2, 0.83, 0.3][:dimension]
    radial = 0.2 * np.pi * np.sum(np.subtract(start[:2], at) ** 2)
    found = journey(around_a_well(dimension, at), start, level, method)
    assert found == (pytest.approx(radial, rel=0.01), "w")


@pytest.mark.parametrize(
    ("dimension", "level", "error"), [(1, 1, 1e-6), (2, 6, 0.01), (3, 3, 0.01)]
)
def test_the_time_under_recharge(dimension, level, error):
    tables = {"pde": {"coefficient": 3, "source": 2}, "boundary": {"right": {"dirichlet": 0}}}
    found = journey(deterministic(dimension, 4, **tables), [0.2, 0.37, 0.61][:dimension], level)
    assert found == (pytest.approx(0.2 / 2 * np.log(1 / 0.2), rel=error), "right")


def test_the_age_of_water_that_enters_a_section_through_its_top():
    # Vogel's aquifer: with a high vertical conductivity, x grows as exp(R t / (n b)).
    study = deterministic(
        domain={"box": [[5e5, 0], [5e5 + 1000, 20]], "cells": [8, 4]},
        pde={"coefficient": [10, 100]},
        boundary={"top": {"neumann": 1e-3}, "right": {"dirichlet": 30}},
    )
    found = journey(study, [5e5 + 310, 20], 5)
    assert found == (pytest.approx(0.2 * 20 / 1e-3 * np.log(1000 / 310), rel=0.01), "right")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_layers_in_a_row_are_exact(dimension, method):
    edge = 0.37 if "fitted" in method else 0.5
    study = deterministic(dimension, pde={"coefficient": f"where(x < {edge}, 1, 1e-6)"})
    porosity = f"where(x < {edge}, 0.3, 0.1)"
    time = (0.3 * (edge - 0.25) + 0.1 * (1 - edge)) * (edge + 1e6 * (1 - edge))
    found = journey(study, [0.25] * dimension, 2, method, porosity)
    assert found == (pytest.approx(time, rel=1e-6), "right")


@pytest.mark.parametrize(("y", "speed"), [(0, 1e-6), (0.369, 1e-6), (0.371, 1), (1, 1)])
def test_a_particle_stays_in_its_layer_also_along_a_wall(y, speed):
    study = deterministic(pde={"coefficient": "where(y < 0.37, 1e-6, 1)"})
    assert journey(study, [0, y], 3, "fitted") == (pytest.approx(0.2 / speed, rel=1e-6), "right")


def test_a_mesh_is_fitted_to_a_jump_of_the_porosity_alone():
    time, _ = journey(deterministic(), [0, 0.3], 1, "fitted", "where(x < 0.1, 0.4, 0.1)")
    assert time == pytest.approx(0.13)


@pytest.mark.parametrize("at", [[0.5, 0.5], [0.57, 0.44]], ids=["on a vertex", "in a cell"])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("rate", [0.03, 0.3])
def test_a_well_catches_as_much_water_as_it_pumps_however_coarse_the_cells(dimension, at, rate):
    wells = around_a_well(dimension, at, rate)["wells"]
    boundary = {"left": {"neumann": 1}, "right": {"dirichlet": 0}}
    study = deterministic(dimension, 4, wells=wells, boundary=boundary)
    solution = model_of(study, [0] * dimension).solve(0, 1)
    tracker, steps = Tracker(solution, 1e-10), (np.arange(1000) + 0.5) / 1000
    starts = np.column_stack([0 * steps, steps, steps * 618 % 1])[:, :dimension].copy()
    caught = np.array([tracker.release(start, 0.2).wells[0] == 0 for start in starts])
    assert caught.mean() == pytest.approx(rate, abs=0.002 if dimension == 2 else 0.008)
    half_a_cell = 1 / 8
    assert starts[caught, 1].mean() == pytest.approx(at[1], abs=half_a_cell)


def test_a_capture_zone_lies_where_the_walls_put_it():
    (a, b), rate = (2.57, 0.44), 0.3
    study = deterministic(
        domain={"box": [[0, 0], [5, 1]], "cells": [20, 4]},
        wells={"w": {"at": [a, b], "rate": rate}},
        boundary={"left": {"neumann": 1}, "right": {"dirichlet": 0}},
    )
    tracker, heights = Tracker(model_of(study, [0, 0]).solve(0, 3), 1e-10), np.arange(1000) / 1000
    caught = [y for y in heights if tracker.release(np.array([0, y]), 0.2).wells[0] == 0]

    # The complex potential is z − Q/2π ln((w − W)(w − W*)), with w = exp(πz) and W at the well.
    # The zone is bounded by the streamline through the point where the water stands still.
    well = np.exp(1j * np.pi * b)
    w = max(np.roots([1 - rate, (rate - 2) * well.real, 1]), key=np.imag)
    turned = np.angle((w - well) * (w - well.conjugate()))
    low = np.angle(w) / np.pi - rate * (turned % (2 * np.pi)) / (2 * np.pi)
    assert [min(caught), max(caught)] == pytest.approx([low, low + rate], abs=0.004)


def test_two_wells_in_one_cell_share_the_water_by_their_rates():
    wells = {"a": {"at": [0.8, 0.6], "rate": 0.25}, "b": {"at": [0.9, 0.7], "rate": 0.5}}
    # Through a fixed head so near, the wells would draw water too.
    boundary = {"left": {"neumann": 1}, "right": {"robin": 0, "conductance": 1e-3}}
    solution = model_of(deterministic(wells=wells, boundary=boundary), [0, 0]).solve(0, 1)
    tracker = Tracker(solution, 1e-10)
    ends = [tracker.release(np.array([0, y]), 0.2).wells[0] for y in np.arange(0.001, 1, 0.002)]
    assert [ends.count(0) / 500, ends.count(1) / 500] == pytest.approx([0.25, 0.5], abs=0.01)


@pytest.mark.parametrize(("rate", "time", "end"), [(1, 0.2 * 0.5, "w"), (0.5, 0.26, "right")])
def test_on_a_line_a_particle_passes_a_well_that_leaves_water_to_pass(rate, time, end):
    boundary = {"left": {"neumann": 1}, "right": {"dirichlet": 0}}
    study = deterministic(1, 4, wells={"w": {"at": [0.6], "rate": rate}}, boundary=boundary)
    assert journey(study, [0.1], 7) == (pytest.approx(time, rel=0.01), end)


def test_the_time_from_an_injection_well():
    time, end = journey(around_a_well(2, [0.5, 0.5], -1), [0.6, 0.55], 5, "adaptive")
    assert (time, end) == (pytest.approx(0.2 * np.pi * 1.25 * (0.25 - 0.01), rel=0.01), "all")


def test_the_time_in_a_leaky_aquifer():
    study = deterministic(1, 4, pde={"coefficient": 1, "reaction": 4})
    time, _ = integrate.quad(lambda x: 0.2 * np.sinh(2) / (2 * np.cosh(2 - 2 * x)), 0.3, 1)
    assert journey(study, [0.3], 5) == (pytest.approx(time, rel=1e-3), "right")


@pytest.mark.parametrize(
    ("creek", "time", "end"),
    [
        ({"dirichlet": 1}, 0.5 / 4, "creek"),
        ({"robin": 0, "conductance": 100}, 0.5 / (5 - 6 / 101.5), "creek"),
        ({"robin": 0, "conductance": 0.5}, 0.5 / 2 + 2 / 0.5, "east"),
    ],
)
def test_a_river_ends_a_path_unless_water_goes_on_beneath_it(tmp_path, creek, time, end):
    (tmp_path / "strip.geo").write_text(
        """Point(1) = {0, 0, 0, 0.6}; Point(2) = {1, 0, 0, 0.6}; Point(3) = {3, 0, 0, 0.6};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Extrude {0, 1, 0} { Curve{1, 2}; }
        Physical Surface("land") = Surface{:};
        Physical Curve("west") = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
        Physical Curve("creek") = Curve In BoundingBox{0.9, -1, -1, 1.1, 2, 1};
        Physical Curve("east") = Curve In BoundingBox{2.9, -1, -1, 3.1, 2, 1};"""
    )
    boundary = {"west": {"dirichlet": 5}, "creek": creek, "east": {"dirichlet": 2}}
    study = deterministic(domain={"mesh": tmp_path / "strip.geo"}, boundary=boundary)
    assert journey(study, [0.5, 0.4], 2, porosity=1) == (pytest.approx(time, rel=1e-5), end)


@pytest.mark.parametrize("level", [1, 6])
@pytest.mark.parametrize(
    "tables",
    [
        {"boundary": {"left": {"dirichlet": 31.7}}},
        {"boundary": {"left": {"robin": 31.7, "conductance": 3}}},
        {"boundary": {"all": {"dirichlet": 0}}, "pde": {"coefficient": 1, "source": -1}},
        {"boundary": {"left": {"dirichlet": 1}}, "pde": {"coefficient": 1, "reaction": 3}},
    ],
    ids=["still", "still by a river", "evaporation", "leakage"],
)
def test_particles_that_never_leave(tables, level):
    assert journey(deterministic(**tables), [0.3, 0.4], level)[1] == "never"


def test_a_particle_escapes_from_an_eddy_of_the_reconstruction():
    # Four triangles around a vertex, with a unit flow from left to right and ten going round.
    cells = np.array([[4, 0, 1], [4, 1, 2], [4, 2, 3], [4, 3, 0]], np.int32)
    across = np.array([-1, 5, 10, -1, 8, 1, -1, 11, 4, -1, 2, 7], np.int32)
    facet = np.array([[k, -1, -1] for k in range(4)], np.int32)
    through = np.array([[0, 0.5, -0.5], [1, -0.5, -0.5], [0, -0.5, 0.5], [-1, 0.5, 0.5]])
    flows = through + np.array([0, 10, -10])
    sinks = Sinks(np.zeros(0, int), np.zeros(0), np.zeros((0, 3)), np.zeros(0, int))
    network = Network(cells, across, flows, facet, 4, np.ones(4), sinks)
    found = walk(network, np.array([3]), np.array([[0.9, 0.05, 0.05]]), np.array([False]))
    assert found.ends == [1] and len(found.steps) == 4


@pytest.mark.parametrize("method", ["uniform", "fitted"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_batch_has_the_particles_and_the_balance_of_its_samples(dimension, method):
    # The flows lose as many digits as the ratio between the axes has.
    study = with_every_term(dimension, "10^(-L/2)")
    model = model_of(study, [0.1] * dimension, "0.1 + 0.05*L + 0.02*W1^2")
    response = Response(model, method)
    assert response.batch_size(1) >= 8
    batch = response(model.noise(range(8)), [1], with_balances=True)
    for index in range(8):
        solution = model.solve(index, 1, method)
        alone = model.equation.measure(solution) | model.equation.balance(solution)
        together = {name: q[index] for name, q in (batch.quantities[0] | batch.balances[0]).items()}
        assert together == pytest.approx(alone, rel=1e-6, abs=1e-12)


def test_no_particle_is_lost_among_high_contrasts():
    study = jumping(2, 4, pde={"coefficient": "10^(3*cos(pi*L))"})
    model = gslf_uq.load(estimate(study, {"t": {"travel_time": [0.1, 0.5], "porosity": 0.2}}))
    for method in ("uniform", "fitted"):
        (found,) = Response(model, method)(model.noise(range(128)), [2]).quantities
        assert not found["t_never"].any() and (found["t"] > 0).all()
        # Only water that is still to rounding may drift back to the inlet: a head's last digit
        # drives the flux 1e3·eps/h in the gravel, and the particle has 0.1·0.2 to pass.
        still = 0.1 * 0.2 / (1e3 * np.finfo(float).eps * 8)
        assert (found["t"][found["t_right"] == 0] > still).all()
