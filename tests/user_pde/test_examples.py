"""The four shipped equations, against answers found another way."""

import tomllib

import numpy as np
import pytest
from cases import ROOT, layers, run
from scipy import special

import gslf_uq

STUDIES = ROOT / "studies"


def fixed(value):
    return {"distribution": "normal", "mean": value, "sigma": 1e-12 * (value or 1)}


def stepped(place, before, after):
    """L as a step along x."""
    fields = layers([place], [before, after])
    return {"fields.ramp": fields["ramp"], "fields.L": fields["layers"]}


def test_a_slender_cantilever_of_two_materials_bends_as_beam_theory_says():
    length, joint, stiff, soft = 20, 7.3, 30000, 10000
    beam = {"domain": {"box": [[0, 0], [length, 1]], "cells": [20, 1]}, "fields.load": fixed(2)}
    model = gslf_uq.load(STUDIES / "cantilever.toml", beam | stepped(joint, 2, 0))
    rest = length - joint
    bending = 4 * ((length**3 - rest**3) / stiff + rest**3 / soft)
    shear = 6 / 5 * 2 * 1.3 * (joint / stiff + rest / soft)
    deflection = model.solve(0, 3, "fitted").numbers["deflection"]
    assert deflection == pytest.approx(2 * (bending + shear), rel=2e-3)


def test_the_chance_of_bending_too_far_is_that_of_the_load(tmp_path):
    study, medium = STUDIES / "cantilever.toml", stepped(1.1, 2, 0)
    unit = gslf_uq.load(study, medium | {"fields.load": fixed(1)}).solve(0, 3, "fitted")
    limit = 1.1 * unit.numbers["deflection"]
    settings = {"quantities.too_far.formula": f"deflection > {limit}", "estimate.tolerance": 0.03}
    results = run(study, tmp_path, **medium, **settings, estimate__field_samples=0)
    low, high = results["quantities"]["too_far"]["ci"]
    assert results["converged"] and low < special.ndtr(-np.log(1.1) / 0.1) < high < low + 0.15


def test_pumping_a_uniform_aquifer_follows_theis():
    medium = {"fields.W.sigma": 1e-12, "fields.L": fixed(1), "fields.storativity": fixed(1e-3)}
    model = gslf_uq.load(STUDIES / "pumping.toml", medium)
    theis = 500 / (4 * np.pi * 150) * special.exp1(100**2 * 1e-3 / (4 * 150 * np.array([0.5, 1])))
    coarse, fine = (np.array([*model.solve(0, level).numbers.values()]) for level in (2, 3))
    # Only if both space and time are of second order does this remove the error.
    assert fine + (fine - coarse) / 3 == pytest.approx(theis, rel=5e-4)


def test_the_unconfined_aquifer_is_dupuits_parabola():
    medium = {"fields.L": fixed(0.3), "fields.recharge": fixed(1e-3)}
    found = gslf_uq.load(STUDIES / "unconfined.toml", medium).solve(0, 4).numbers
    assert found["water_table"] == pytest.approx((90 + 1e-3 * 500**2 / 5) ** 0.5, rel=1e-4)
    assert found["baseflow"] == pytest.approx(500 * (5 * 108 / 2000 + 1e-3 * 500), rel=1e-4)


def test_the_unconfined_aquifer_is_linear_in_the_square_of_the_head():
    study = tomllib.loads((STUDIES / "unconfined.toml").read_text())
    study["pde"] = {"coefficient": "2 + 10*L", "source": "recharge"}
    study["boundary"] = {"left": {"dirichlet": 72}, "right": {"dirichlet": 18}}
    study["quantities"] = {"water_table": {"point": [500, 250]}, "baseflow": {"flux": "right"}}
    linear, newton = gslf_uq.load(study), gslf_uq.load(STUDIES / "unconfined.toml")
    for index in range(2):
        potential, flow = linear.equation.measure(linear.solve(index, 4, "fitted")).values()
        found = newton.solve(index, 4, "fitted").numbers
        assert [*found.values()] == pytest.approx([(2 * potential) ** 0.5, flow], rel=5e-4)


def test_the_papers_problem_has_the_errors_of_the_built_in_model(tmp_path):
    own = tomllib.loads((STUDIES / "paper.toml").read_text())
    built_in = own | {"pde": {"coefficient": "0.1 + 0.1*exp(W1) + abs(L)", "source": 10}}
    built_in["boundary"] = {"all": {"dirichlet": 0}}
    small = {"samples": 2, "convergence.levels": 2, "convergence.reference_level": 4}
    first, second = (
        run(study, tmp_path / str(k), kind="convergence", **small)["methods"]
        for k, study in enumerate([STUDIES / "paper.toml", built_in])
    )
    assert len(first) == 4
    for method in first:
        for ours, theirs in zip(first[method]["levels"], second[method]["levels"], strict=True):
            assert (ours["cells"], ours["dofs"]) == (theirs["cells"], theirs["dofs"])
            assert ours["rmse"] == pytest.approx(theirs["rmse"], rel=1e-6)
