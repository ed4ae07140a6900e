"""Travel times and the water balance, from a study to its results and files."""

import csv
import json

import numpy as np
import pytest
import pyvista
from cases import deterministic, estimate, jumping, run
from scipy import special

import gslf_uq
from gslf_uq import InputError, SampleError
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import replay

ARRIVAL = {"travel_time": [0.25], "porosity": 0.2}


def holds(quantity, exact):
    return quantity["ci"][0] <= exact <= quantity["ci"][1]


def evaporating(quantities, **table):
    """Water enters at the rate q and evaporates at the rate 1, so for q < 1 none gets through."""
    boundary = {"left": {"neumann": "q"}, "right": {"dirichlet": 0}}
    study = deterministic(1, 4, pde={"coefficient": 1, "source": -1}, boundary=boundary)
    study |= {"fields": {"q": {"distribution": "uniform", "low": 0.5, "high": 2.5}}}
    study, table = study | {"samples": 2048}, table | {"field_samples": 0, "field_level": 1}
    return estimate(study, {"arrival": ARRIVAL} | quantities, **table)


@pytest.mark.parametrize(
    "table", [{"estimator": "qmc", "level": 1}, {"estimator": "mlmc", "tolerance": 0.01}]
)
def test_a_particle_that_never_leaves_has_no_mean_time_but_its_probabilities(tmp_path, table):
    # The time is 0.2 ln((q − 1/4)/(q − 1)), which is 0.2 ln 2 at q = 1.75.
    formulas = {
        "soon": f"arrival < {0.2 * np.log(2)}",
        "late": f"arrival_right * (arrival > {0.2 * np.log(2)})",
        "years": "arrival / 365",
        "capped": "min(arrival, 0.01)",
    }
    study = evaporating({n: {"formula": f} for n, f in formulas.items()}, target="soon", **table)
    results = run(study, tmp_path)
    found = results["quantities"]
    for name, exact in {"soon": 0.375, "late": 0.375, "arrival_never": 0.25}.items():
        assert found[name]["mean"] == pytest.approx(exact, abs=0.03)
        assert found[name]["ci"][1] - found[name]["ci"][0] < 0.06
    assert found["capped"]["mean"] == pytest.approx(0.01)
    assert {*found["arrival"].values(), *found["years"].values()} == {None}
    (doubt,) = results["doubts"]
    assert doubt["quantities"] == ["arrival", "years"] and "never leaves" in doubt["cause"]
    assert "never leaves" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("is_random", [False, True])
def test_a_target_that_never_leaves_stops_the_run_with_no_number(tmp_path, is_random):
    study = evaporating({}, estimator="mlmc", target="arrival", relative_tolerance=0.01)
    results = run(study, tmp_path, boundary__left__neumann="q" if is_random else 0.6)
    assert not results["converged"] and results["samples"] < 1000
    assert results["quantities"]["arrival"]["mean"] is results["levels"][0]["mean"] is None
    assert "never leaves" in results["doubts"][0]["cause"]


def test_a_dead_corner_of_the_coarsest_mesh_does_not_count(tmp_path):
    head = {"dirichlet": "(y^2 - (1 - x)^2)/2"}
    study = deterministic(boundary={"left": head, "top": head})
    quantities = {"arrival": {"travel_time": [0.83, 0.11], "porosity": 0.2}}
    table = {"estimator": "mlmc", "target": "arrival", "relative_tolerance": 0.02}
    assert run(estimate(study, quantities), tmp_path / "1")["quantities"]["arrival"]["mean"] is None
    results = run(estimate(study, quantities, **table), tmp_path / "all")
    assert results["converged"] and holds(results["quantities"]["arrival"], -0.2 * np.log(0.17))


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """In uniform flow, a well catches the points with |y| < Q θ / 2π, where θ is their angle."""
    head = "Q*log((x - 0.7)^2 + (y - 0.5)^2)/(4*pi) - x"
    study = deterministic(
        cells=4,
        fields={"Q": {"distribution": "lognormal", "median": 0.3, "sigma": 0.4}},
        wells={"old mill": {"at": [0.7, 0.5], "rate": "Q"}},
        boundary={"all": {"dirichlet": head}},
    )
    quantities = {"spill": {"travel_time": [0.1, 0.62], "porosity": 0.2}}
    table = {"estimator": "mlqmc", "target": "spill_old_mill", "tolerance": 0.04, "field_level": 1}
    table["field_samples"] = 0
    folder, study = tmp_path_factory.mktemp("capture"), estimate(study, quantities, **table)
    return study, folder, run(study, folder)


def test_the_probability_of_ending_in_a_well(capture):
    _, _, results = capture
    least_rate = 2 * np.pi * 0.12 / np.arctan2(0.12, -0.6)
    found, ends = results["quantities"], results["ends"]["spill"]
    assert holds(found["spill_old_mill"], special.ndtr(np.log(0.3 / least_rate) / 0.4))
    assert [end["name"] for end in ends] == ["all", "old mill", "never"]
    assert sum(found[end["quantity"]]["mean"] for end in ends) == pytest.approx(1)


def test_the_paths_reach_paraview(capture):
    study, folder, _ = capture
    paths = pyvista.read(folder / "paraview/paths.vtu")
    assert paths.cell_data["sample"].tolist() == [*range(100)]
    is_caught = paths.cell_data["end"] == paths.field_data["ends: well old mill"]
    assert 40 < is_caught.sum() < 90
    for index in range(100):
        line = paths.get_cell(index)
        assert line.points[0, :2] == pytest.approx([0.1, 0.62], abs=1e-6)
        assert np.allclose(line.points[-1, :2], [0.7, 0.5]) == is_caught[index]
        assert (np.diff(paths.point_data["time"][line.point_ids]) >= 0).all()
    single = pyvista.read(replay(read_study(study), 7, folder, False) / "paths.vtu")
    assert single.cell_data["sample"] == [7]
    assert single.point_data["time"][-1] == pytest.approx(
        paths.point_data["time"][paths.get_cell(7).point_ids[-1]]
    )


@pytest.mark.parametrize("dimension", [1, 3])
def test_the_report_draws_the_paths(tmp_path, dimension, monkeypatch):
    monkeypatch.setattr("gslf_uq.output.pictures._draw", lambda *_: None)
    quantities = {"t": {"travel_time": [0.3] * dimension, "porosity": 0.2}}
    gslf_uq.run(estimate(jumping(dimension), quantities), tmp_path, quiet=True)
    assert "The paths of the first samples" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kind", ["convergence", "mc", "mlmc"])
def test_the_water_balance(tmp_path, kind):
    # With the head 1 on the left, 0.4 enters there, and the rest of the flows follow.
    study = deterministic(
        1,
        4,
        pde={"coefficient": 1, "source": 2},
        wells={"w": {"at": [0.3], "rate": 2}},
        boundary={"all": {"dirichlet": 1}, "right": {"dirichlet": 1}},
    )
    if kind != "convergence":
        table = {"estimator": kind, "level": 2, "target": "u", "tolerance": 0.01}
        study = estimate(study, {"u": {"point": [0.5]}}, **table)
    balance = run(study, tmp_path)["water_balance"]
    found = {f"{term['kind']} {term['name']}": term["inflow"] for term in balance["terms"]}
    exact = {"boundary all": 0.4, "boundary right": -0.4, "well w": -2, "source ": 2}
    assert found == pytest.approx(exact) and abs(balance["imbalance"]) < 1e-9
    assert "Water balance" in (tmp_path / "report.html").read_text()
    with (tmp_path / "water_balance.csv").open() as file:
        assert [float(row["inflow"]) for row in csv.DictReader(file)] == [*found.values()]


def test_the_balance_of_random_samples_agrees_with_their_fluxes(tmp_path):
    study = jumping(samples=40)
    study["pde"] = study["pde"] | {"reaction": "exp(W1)"}
    run(estimate(study, {"out": {"flux": "right"}}), tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    _, right, source, leakage = results["water_balance"]["terms"]
    out = results["quantities"]["out"]
    assert [-right["inflow"], right["standard_error"]] == pytest.approx(
        [out["mean"], out["standard_error"]]
    )
    assert source["inflow"] == pytest.approx(10) and leakage["inflow"] < 0
    assert abs(results["water_balance"]["imbalance"]) < 1e-9


@pytest.mark.parametrize(
    ("quantities", "cause"),
    [
        ({"t": {"travel_time": [0.5] * 3}}, "go together.*thickness"),
        ({"t": {"flux": "left", "porosity": 0.2}}, "go together"),
        ({"t": {"travel_time": [0.5, 0.5, 7], "porosity": 0.2}}, "quantities.t.*outside"),
        ({"t": {"travel_time": [0.5] * 3, "porosity": 0}}, "t.porosity: must be positive"),
        ({"t": {"travel_time": [0.5] * 3, "porosity": 20}}, "20% as 0.2"),
        ({"t": {"travel_time": [0.5] * 3, "porosity": "n"}}, "t.porosity.*'n'"),
        (
            {"t": {"travel_time": [0.5] * 3, "porosity": 0.2}, "t_left": {"flux": "left"}},
            "t_left tells whether.*Rename",
        ),
    ],
)
def test_bad_travel_times_are_refused(quantities, cause):
    with pytest.raises(InputError, match=cause):
        gslf_uq.load(estimate(deterministic(3), quantities))


def test_a_porosity_that_turns_negative_stops_the_run(tmp_path):
    study = estimate(deterministic(1), {"t": ARRIVAL | {"porosity": "x - 0.5"}})
    with pytest.raises(SampleError, match=r"porosity of 't' must be positive, but is -0.25 at"):
        run(study, tmp_path)
