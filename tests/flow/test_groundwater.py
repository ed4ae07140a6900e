"""A conductivity for each axis, leakage, river beds, groups inside the domain, and wells."""

import numpy as np
import pytest
from cases import FIELDS, deterministic, estimate, jumping, layers, run, slope
from scipy import special

import gslf_uq
from gslf_uq import InputError, SampleError
from gslf_uq.flow.budget import water_budget
from gslf_uq.flow.indicators import indicators
from gslf_uq.flow.quantities import flux, point_value
from gslf_uq.study.audit.loads import audit_loads
from gslf_uq.study.model.response import Response

METHODS = ["uniform", "adaptive", "fitted", "fitted-adaptive"]


def head(solution, *point):
    return point_value(solution, np.array(point, float))


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    """A disc of radius 1,000 around (500000, 4000000), finer towards its centre."""
    path = tmp_path_factory.mktemp("island") / "island.geo"
    path.write_text(
        """SetFactory("OpenCASCADE"); Disk(1) = {500000, 4000000, 0, 1000};
        Physical Surface("land") = {1}; Physical Curve("shore") = {1};
        Field[1] = MathEval; Field[1].F = "Min(110, 15 + 0.3*Sqrt((x-500000)^2 + (y-4000000)^2))";
        Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"""
    )
    return {"domain": {"mesh": path}, "wells": {"w": {"at": [500000, 4000000], "rate": 500}}}


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """A strip from x = 0 to 3, with a creek across it at x = 1."""
    path = tmp_path_factory.mktemp("valley") / "valley.geo"
    path.write_text(
        """SetFactory("OpenCASCADE");
        Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1}; Coherence;
        MeshSize{ PointsOf{ Surface{:}; } } = 0.5; Physical Surface("land") = {1, 2};
        west() = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
        creek() = Curve In BoundingBox{0.9, -1, -1, 1.1, 2, 1};
        Physical Curve("west") = west(); Physical Curve("creek", 9) = creek();
        Physical Curve("both") = {west(), creek()};
        Physical Curve("east") = Curve In BoundingBox{2.9, -1, -1, 3.1, 2, 1};"""
    )
    return {"domain": {"mesh": path}}


@pytest.mark.parametrize("method", ["uniform", "adaptive"])
def test_thiems_well(island, method):
    study = deterministic(pde={"coefficient": 80}, boundary={"shore": {"dirichlet": 30}}) | island
    model = gslf_uq.load(study)
    solution = model.solve(0, 2, method)
    for r in (50, 200, 600):
        thiem = 500 / (2 * np.pi * 80) * np.log(1000 / r)
        assert 30 - head(solution, 500000 + r, 4000000) == pytest.approx(thiem, rel=0.01)
    assert flux(solution, model.domain.boundary("shore")) == pytest.approx(-500)


def test_a_well_in_a_leaky_aquifer_needs_no_boundary(island):
    pde = {"coefficient": 80, "reaction": 80 / 150**2, "source": "30 * 80/150^2"}
    solution = gslf_uq.load(deterministic(pde=pde, boundary={}) | island).solve(0, 3)
    for r in (50, 200):
        de_glee = 500 / (2 * np.pi * 80) * special.k0(r / 150)
        assert 30 - head(solution, 500000, 4000000 - r) == pytest.approx(de_glee, rel=0.01)


@pytest.mark.parametrize("name", ["creek", 9])
@pytest.mark.parametrize("method", METHODS)
def test_a_river_bed_inside_the_domain(valley, name, method):
    boundary = {"west": {"dirichlet": 5}, name: {"robin": 2, "conductance": 4}}
    pde = {"coefficient": "where(x + y/9 > 2.2, 7, 1)"}
    model = gslf_uq.load(deterministic(pde=pde, boundary=boundary) | valley)
    solution = model.solve(0, 2, method)
    assert flux(solution, model.domain.boundary("creek")) == pytest.approx(3 / (1 + 1 / 4))
    assert flux(solution, model.domain.boundary("all")) == pytest.approx(-2.4)
    assert head(solution, 2.5, 0.3) == pytest.approx(2.6)
    assert indicators(solution).max() < 1e-20


def test_a_head_and_an_inflow_inside_the_domain(valley):
    ends = {"west": {"dirichlet": 0}, "east": {"dirichlet": 0}}
    for creek in ({"dirichlet": 2}, {"neumann": 3}):
        model = gslf_uq.load(deterministic(boundary=ends | {"creek": creek}) | valley)
        solution = model.solve(0, 2)
        flows = [flux(solution, model.domain.boundary(n)) for n in ("west", "creek", "east")]
        assert flows == pytest.approx([2, -3, 1]) and indicators(solution).max() < 1e-20


def test_a_river_may_run_along_the_boundary_and_then_inside(valley):
    boundary = {"both": {"robin": 0, "conductance": 1}, "east": {"neumann": 3}}
    solution = gslf_uq.load(deterministic(boundary=boundary) | valley).solve(0, 1)
    assert [head(solution, x, 0.5) for x in (0, 1)] == pytest.approx([1, 2])


@pytest.mark.parametrize("conductance", [1e-9, 1, 1e9])
def test_river_beds_alone_fix_the_head_however_tight_or_open(conductance):
    beds = {"left": (1000.5, conductance), "right": (1000, conductance)}
    boundary = {name: {"robin": h, "conductance": c} for name, (h, c) in beds.items()}
    model = gslf_uq.load(deterministic(boundary=boundary))
    found = flux(model.solve(0, 6), model.domain.boundary("right"))
    assert found == pytest.approx(0.5 / (1 + 2 / conductance), rel=1e-5)


@pytest.mark.parametrize("top", [{"neumann": 0}, {"robin": "301 - x", "conductance": 1e6}])
@pytest.mark.parametrize("left", [{"dirichlet": 301}, {"robin": 301, "conductance": 1e6}])
def test_an_open_bed_on_clay_keeps_the_digits_of_its_flow(left, top):
    boundary = {"left": left, "right": {"robin": 300, "conductance": 1e6}, "top": top}
    model = gslf_uq.load(deterministic(pde={"coefficient": 1e-9}, boundary=boundary))
    solution = model.solve(0, 3)
    flows = [1e9 * flux(solution, model.domain.boundary(name)) for name in boundary]
    assert sum(flows) == pytest.approx(0, abs=1e-9)
    # Where two beds meet, they share the flow at that vertex.
    assert flows[:2] == pytest.approx([-1, 1], rel=0.04 if "robin" in top else 1e-9)


def test_still_water_under_leakage_is_no_fault():
    pde = {"coefficient": 1, "reaction": "1 + x", "source": "3.3*(1 + x)"}
    assert gslf_uq.load(deterministic(pde=pde, boundary={})).solve(0, 3).values == pytest.approx(
        3.3
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_all_terms_together_converge_at_second_order(dimension):
    axes, u = [2, 0.5, 3][:dimension], "exp(x + 2*y - z)"
    laplacian = sum(a * k**2 for a, k in zip(axes, (1, 2, -1), strict=False))
    pde = {"coefficient": axes, "reaction": "1 + x", "source": f"(1 + x - {laplacian})*{u}"}
    bed = {"robin": f"(1 + 2/(3 + y))*{u}", "conductance": "3 + y"}
    model = gslf_uq.load(
        deterministic(dimension, pde=pde, boundary={"all": {"dirichlet": u}, "right": bed})
    )
    levels, errors = [2, 3, 4], []
    for solution in (model.solve(0, level) for level in levels):
        exact = np.exp(solution.mesh.points @ [1, 2, -1][:dimension])
        squares = ((solution.values - exact) ** 2)[solution.mesh.cells].mean(axis=1)
        errors.append(np.sqrt(solution.mesh.volumes @ squares))
    assert slope(np.exp2(levels), errors) > 1.8


@pytest.mark.parametrize("place", [(0.5, 0.5), (0.47, 0.52)])
def test_a_screen_draws_from_each_layer_by_its_conductivity(place):
    """Then the head is the same at every depth: that of a well in 2D with the mean conductivity."""
    sides = {name: {"dirichlet": 0} for name in ("left", "right")}
    well = {"at": [[*place, 0], [*place, 1]], "rate": 2}
    layered = {"coefficient": ["where(z < 0.5, 9, 1)", "where(z < 0.5, 9, 1)", 0.01]}
    solid = gslf_uq.load(deterministic(3, 4, pde=layered, boundary=sides, wells={"w": well}))
    plane = deterministic(2, 4, pde={"coefficient": 5}, boundary=sides)
    plane = gslf_uq.load(plane | {"wells": {"w": {"at": place, "rate": 2}}})
    expected, solution = head(plane.solve(0, 5), 0.25, 0.25), solid.solve(0, 3)
    assert [head(solution, 0.25, 0.25, z) for z in (0.1, 0.9)] == pytest.approx(
        [expected] * 2, rel=0.01
    )


def everything(dimension):
    at = [0.3, 0.6][:dimension] if dimension < 3 else [[0.3, 0.6, 0.1], [0.4, 0.5, 0.8]]
    pde = {"coefficient": ["1 + 3*L", "exp(W1)", 2][:dimension], "reaction": "L", "source": "x"}
    boundary = {"left": {"dirichlet": 1}, "right": {"robin": "W1", "conductance": "1 + L"}}
    return jumping(dimension, pde=pde, boundary=boundary, wells={"w": {"at": at, "rate": "2 + W1"}})


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("method", METHODS)
def test_the_water_balances(dimension, method):
    parts = water_budget(gslf_uq.load(everything(dimension)).solve(0, 2, method))
    out = parts.outflow.sum() + parts.leakage.sum() + parts.wells["w"][1].sum()
    assert parts.sources.sum() == pytest.approx(0.5) and out == pytest.approx(0.5)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("is_anchored", [True, False])
def test_a_batch_has_the_numbers_of_its_samples(dimension, is_anchored):
    quantities = {"river": {"flux": "right"}, "mean": {"average": "all"}}
    study = estimate(everything(dimension), quantities)
    model = gslf_uq.load(study, {} if is_anchored else {"boundary.left": {"neumann": 1}})
    response = Response(model, "fitted")
    assert response.batch_size(1) > 1
    (batch,) = response(model.noise(range(6)), [1]).quantities
    alone = [model.equation.measure(model.solve(index, 1, "fitted")) for index in range(6)]
    for name in quantities:
        assert batch[name] == pytest.approx([each[name] for each in alone], rel=1e-8)


@pytest.mark.parametrize(
    ("reaction", "is_sharp"),
    [("L", False), ("L * (1 + 100*exp(-((x - 0.3)^2 + (y - 0.6)^2)/1e-4))", True), ("seam", True)],
)
def test_a_reaction_is_sharp_by_its_thin_features_and_not_by_its_jumps(reaction, is_sharp):
    fields = FIELDS | {"seam": {"gaussian": "W1", "levels": [0, 0.002], "values": [1, 1000, 1]}}
    study = jumping(fields=fields, pde={"coefficient": 1, "reaction": reaction})
    assert audit_loads(gslf_uq.load(study))["reaction"].is_sharp == is_sharp


def test_an_interval_allows_for_a_jump_of_the_reaction_that_coarse_levels_misplace_alike(tmp_path):
    edge, fields = 0.502, layers([0.502], [0, 4])
    fields["ramp"]["sigma"] = 1e-4
    fields["h"] = {"distribution": "normal", "mean": 1, "sigma": 1e-3}
    pde = {"coefficient": 1, "reaction": "layers"}
    boundary = {"left": {"dirichlet": "h"}, "right": {"dirichlet": 0}}
    study = deterministic(1, 2, fields=fields, pde=pde, boundary=boundary)
    table = {"estimator": "mlmc", "target": "flow", "relative_tolerance": 5e-4, "field_samples": 0}
    results = run(estimate(study, {"flow": {"flux": "left"}}, **table), tmp_path)
    low, high = results["quantities"]["flow"]["ci"]
    assert low < -1 / (edge + np.tanh(2 * (1 - edge)) / 2) < high


@pytest.mark.parametrize(
    ("dimension", "level", "tables"),
    [
        (2, 7, {"pde": {"coefficient": ["1 + 3*L", "(1 + 3*L)/1000"]}}),
        (3, 4, {"pde": {"coefficient": ["1 + 3*L", "1 + 3*L", "(1 + 3*L)/100"]}}),
        (3, 4, {"pde": {"coefficient": [1, 1, 1000], "source": "x*z"}}),
        (2, 7, {"pde": {"coefficient": "1 + 3*L", "reaction": "1e4*L", "source": "x"}}),
        (2, 7, {"boundary": {"left": {"robin": "y", "conductance": 1e-3}}}),
        (2, 7, {"boundary": {"left": {"robin": "y", "conductance": 1e6}}}),
    ],
)
@pytest.mark.parametrize("method", ["uniform", "fitted"])
def test_multigrid_keeps_its_iteration_counts(dimension, level, tables, method):
    model = gslf_uq.load(jumping(dimension, **tables))
    model.solve(0, level, method)
    tally = model.equation.tally
    assert tally["rescues"] == 0 and tally["iterations"] <= 20 * tally["solves"]


def test_a_well_does_not_draw_all_refinement():
    study = deterministic(boundary={"all": {"dirichlet": 0}})
    model = gslf_uq.load(study | {"wells": {"w": {"at": [0.31, 0.47], "rate": 1}}})
    mesh = model.solve(0, 5, "adaptive").mesh
    assert 1e-12 < mesh.volumes.min() < 1e-5 and mesh.volumes.max() < 0.01


WELL = {"w": {"at": [0.3, 0.5], "rate": 1}}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"pde": {"coefficient": [1, 2, 3]}}, "one entry for each of the 2 axes"),
        ({"pde": {"coefficient": [1, 0]}}, "must be positive"),
        ({"pde": {"coefficient": 1, "reaction": -1}}, "reaction: must not be negative"),
        ({"boundary": {"left": {"robin": 1}}}, "go together"),
        ({"boundary": {"left": {"robin": 1, "conductance": 0}}}, "not unique"),
        ({"pde": {"coefficient": 1, "reaction": 0}, "boundary": {}}, "not unique"),
        ({"wells": {"w": {"at": [3, 0.5], "rate": 1}}}, "wells.w.at: .* outside the domain"),
        ({"wells": {"w": {"at": [[0, 0], [1, 1]], "rate": 1}}}, "one point"),
        (estimate(deterministic(wells=WELL), {"h": {"point": [0.3, 0.5]}}), "infinite at the well"),
    ],
)
def test_terms_that_cannot_be_are_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        gslf_uq.load(deterministic() | tables)


def test_a_reaction_that_turns_negative_stops_the_sample():
    study = jumping(fields=FIELDS, pde={"coefficient": 1, "reaction": "x - 0.5"})
    with pytest.raises(SampleError, match="reaction must not be negative"):
        gslf_uq.load(study).solve(0, 1)


def test_a_head_beside_a_well_gets_no_interval_until_the_cells_are_small_enough(tmp_path):
    study = estimate(deterministic(wells=WELL), {"near": {"point": [0.301, 0.5]}}, level=3)
    study["quantities"]["far"] = {"point": [0.8, 0.5]}
    results = run(study, tmp_path)
    assert [doubt["quantities"] for doubt in results["doubts"]] == [["near"]]
