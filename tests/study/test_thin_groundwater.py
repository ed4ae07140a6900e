"""Things thinner than the cells, that all levels miss alike: on a path, and under leakage."""

import math

import numpy as np
import pytest
from cases import deterministic, estimate, layers, run

SIDE = {"box": [[0, 0], [1000, 1000]], "cells": [4, 4]}
MULTILEVEL = {"estimator": "mlmc", "max_level": 4, "field_samples": 0}


def holds(quantity, exact):
    return quantity["ci"][0] <= exact <= quantity["ci"][1]


def journey(coefficient, porosity, y, **tables):
    study = deterministic(cells=4, pde={"coefficient": coefficient}, **tables)
    quantities = {"t": {"travel_time": [0, y], "porosity": porosity}}
    return estimate(study, quantities, **MULTILEVEL, target="t", tolerance=0.01)


@pytest.mark.parametrize(
    ("coefficient", "porosity", "y", "exact"),
    [
        ("where(0.3 < y < 0.301, 5, 1)", 1, 0.3005, 0.2),
        ("where(y < 0.2505, 0.5, 1)", 1, 0.2502, 2),
        (1, "where(0.3 < x < 0.3005, 2000, 0.2)", 0.4, 1.1999),
        (1, "strip", 0.4, 1.999),
    ],
)
def test_meshes_are_fitted_to_a_jump_that_only_a_particle_feels(
    tmp_path, coefficient, porosity, y, exact
):
    np.save(tmp_path / "strip.npy", np.where(np.arange(1000) == 303, 1000.0, 1)[:, None])
    strip = {"file": tmp_path / "strip.npy", "box": [[0, 0], [1, 1]], "cells": [1000, 1]}
    results = run(journey(coefficient, porosity, y, fields={"strip": strip}), tmp_path / "out")
    assert results["converged"] and results["method"] == "fitted"
    assert results["quantities"]["t"]["mean"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("porosity", "fields", "exact"),
    [
        ("0.2 + 1000*exp(-((x - 0.3)/0.0002)^2)", {}, 0.2 + 0.2 * math.sqrt(math.pi)),
        ("layers", layers([0.3, 0.3005], [0.2, 2000, 0.2]), 1.1999),
    ],
)
def test_a_thin_strip_of_porosity_is_in_the_interval(tmp_path, porosity, fields, exact):
    study = journey(1, porosity, 0.4, fields=fields)
    results = run(study, tmp_path, estimate__tolerance=2, estimate__max_level=3)
    assert holds(results["quantities"]["t"], exact)


def test_a_short_way_from_a_river_to_a_well_gets_no_false_probability(tmp_path):
    # By images the time is 2π·5²/(3 rate), so it is under 35 in half of the samples.
    study = deterministic(
        domain=SIDE,
        fields={"rate": {"distribution": "uniform", "low": 1, "high": 2}},
        boundary={"left": {"dirichlet": 0}},
        wells={"w": {"at": [5, 430], "rate": "rate"}},
        samples=16,
    )
    quantities = {"t": {"travel_time": [0, 430], "porosity": 1}, "soon": {"formula": "t < 35"}}
    found = run(estimate(study, quantities, level=4, field_samples=0), tmp_path)["quantities"]
    assert holds(found["t"], 50 * math.pi / 3 * math.log(2)) and holds(found["soon"], 0.504)


def test_a_capture_zone_that_three_levels_miss_is_found(tmp_path):
    # The streamlines are xy = constant, and the particle starts on that of the well.
    study = deterministic(
        domain=SIDE,
        fields={"rate": {"distribution": "uniform", "low": 0.5, "high": 1}},
        boundary={"all": {"dirichlet": "(x^2 - y^2)/1000"}},
        wells={"w": {"at": [410, 570], "rate": "rate"}},
    )
    quantities = {"t": {"travel_time": [900, 410 * 570 / 900], "porosity": 1}}
    study = estimate(study, quantities, **MULTILEVEL, target="t_w", tolerance=0.3)
    found = run(study, tmp_path, estimate__max_level=5)["quantities"]["t_w"]
    assert found["mean"] > 0.9


@pytest.mark.parametrize(
    ("left", "table", "exact"),
    [
        ({"dirichlet": 1}, {"level": 3}, -1000),
        ({"robin": 1, "conductance": 0.01}, {"level": 2}, -1000 / 101),
        (
            {"robin": 1, "conductance": 0.1},
            MULTILEVEL | {"target": "q", "tolerance": 1},
            -1000 / 11,
        ),
    ],
)
def test_the_boundary_layer_of_leakage_is_in_the_interval(tmp_path, left, table, exact):
    pde = {"coefficient": 1, "reaction": 1}
    study = deterministic(domain=SIDE, pde=pde, boundary={"left": left})
    results = run(estimate(study, {"q": {"flux": "left"}}, **table), tmp_path)
    assert holds(results["quantities"]["q"], exact)
    assert "a layer about 1 wide" in " ".join(results["notes"])
