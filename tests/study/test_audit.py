"""The audit finds what levels miss of the data, and its cures work when followed."""

import flat_domains
import numpy as np
import pytest
from cases import ROOT, SMOOTH, deterministic, estimate, run, run_with_cures

import gslf_uq
from gslf_uq.study.check import check
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

OUTFLOW = {"outflow": {"flux": "right"}}
MLMC = {"estimator": "mlmc", "target": "outflow", "field_samples": 0}


def audit(coefficient, dimension=2, **tables):
    study = deterministic(dimension, 4, pde={"coefficient": coefficient}, **tables)
    return make_plan(read_study(study)).data


def covers(results, exact, name="outflow"):
    low, high = results["quantities"][name]["ci"]
    return results["converged"] and low <= exact <= high


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_seam_is_missed_until_the_cells_are_as_thin(dimension):
    data = audit("where(abs(x - 0.3) < 0.002, 1e-4, 1)", dimension)
    # The cells of level 7 are as wide as the seam. Those of level 10 misplace an eighth at most.
    assert 7 <= data.trusted_level("uniform") <= 11
    assert data.trusted_level("adaptive") >= data.trusted_level("uniform")
    assert data.trusted_level("fitted") == 1
    assert "1/a along x" in data.cause("uniform", 2)


def test_a_channel_shows_in_a_across_it():
    assert "of a along y" in audit("1 + 1e4*(abs(y - 0.3) < 0.002)").cause("uniform", 2)


def test_interval_arithmetic_finds_a_dip_that_no_sample_point_meets():
    data = audit("1/(1 + 1e8*exp(-((x - 0.3137)/1e-7)^2))", 1)
    assert data.unresolved("uniform")[:6].min() > 0.5


def test_smooth_data_and_jumps_on_the_mesh_are_trusted_at_once():
    for coefficient in ("exp(x*y)", "1 + 99*(x > 0.25)"):
        assert audit(coefficient).trusted_level("uniform") == 1


@pytest.mark.parametrize("method", ["uniform", "adaptive"])
@pytest.mark.parametrize("table", [{"level": 2}, MLMC | {"tolerance": 0.02, "max_level": 4}])
def test_levels_that_miss_a_seam_give_no_interval_and_fitting_is_the_cure(table, method, tmp_path):
    study = deterministic(cells=4, pde={"coefficient": "where(0.3 < x < 0.305, 1e-3, 1)"})
    first, cured = run_with_cures(estimate(study, OUTFLOW, method=method, **table), tmp_path)
    assert not first["converged"] and first["quantities"]["outflow"]["ci"] is None
    assert first["doubts"][0]["settings"] == {"estimate.method": "fitted"}
    assert covers(cured, 1 / 5.995)


def test_a_smooth_seam_is_resolved_by_finer_levels(tmp_path):
    study = deterministic(1, 4, pde={"coefficient": "1/(1 + 1e3*exp(-((x - 0.3137)/1e-3)^2))"})
    results = run(estimate(study, OUTFLOW, **MLMC, tolerance=0.005), tmp_path)
    assert covers(results, 1 / (1 + np.sqrt(np.pi)))


def test_a_narrow_patch_of_dirichlet_data_is_not_taken_for_none(tmp_path):
    bump = "exp(-((y - 0.37)/0.004)^2)"
    study = deterministic(
        cells=4, boundary={"left": {"dirichlet": bump}, "right": {"dirichlet": 0}}
    )
    results = run(estimate(study, OUTFLOW, **MLMC, tolerance=3e-4), tmp_path)
    # The flow is the mean of the data on the left.
    assert covers(results, 0.004 * np.sqrt(np.pi))


def test_squashed_triangles_give_no_interval_where_a_box_gives_the_right_one(tmp_path):
    def results(kind):
        domain = flat_domains.domain(tmp_path, kind, (1, 1e-3), 4)
        study = deterministic(domain=domain, pde={"coefficient": "1e3/(2 + sin(4*pi*x))"})
        return run(estimate(study, OUTFLOW, **MLMC, tolerance=0.01, max_level=6), tmp_path / kind)

    assert covers(results("box"), 0.5)
    squashed = results("unstructured")
    assert not squashed["converged"] and squashed["quantities"]["outflow"]["ci"] is None
    assert "Mesh the domain in layers" in squashed["doubts"][0]["cure"]


@pytest.mark.parametrize(
    "overrides",
    [
        {"estimate.method": "uniform", "estimate.max_level": 3},
        {"estimate": {"estimator": "mc", "level": 2}, "samples": 10},
        {"kind": "convergence", "convergence": {"levels": 2, "reference_level": 3}, "samples": 10},
    ],
    ids=["mlmc", "mc", "convergence"],
)
def test_check_shows_the_audit(overrides):
    lines = list(check(read_study(ROOT / "tests/faults/barrier.toml", overrides)))
    (shares,) = (line.split(" x ")[1].split() for line in lines if "uniform: 1/a along x" in line)
    assert float(shares[0].rstrip("%")) > 70
    assert any('= "fitted"' in line for line in lines)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("method", ["uniform", "fitted", "adaptive"])
def test_a_narrow_source_balances_on_every_level(dimension, method):
    squares = " + ".join(f"({x} - 0.41)^2" for x in "xyz"[:dimension])
    pde = {"coefficient": "exp(W)", "source": f"exp(-({squares})/1e-6)"}
    model = gslf_uq.load(deterministic(dimension, samples=1, fields={"W": SMOOTH}, pde=pde))
    for level in (1, 2, 3):
        outflow = -model.solve(0, level, method).reactions.sum()
        assert outflow == pytest.approx((np.pi * 1e-6) ** (dimension / 2), rel=2e-3)


@pytest.mark.parametrize("assembly", ["auto", "dolfinx"])
@pytest.mark.parametrize(
    ("dimension", "inflow", "exact"),
    [
        (2, "abs(y - 0.3) < 1e-4", 2e-4),
        (2, "exp(-abs(y - 0.3)/1e-4)", 2e-4),
        (3, "(y - 0.3)^2 + (z - 0.6)^2 < 1e-4", np.pi * 1e-4),
    ],
)
def test_a_narrow_inlet_balances_on_every_level(dimension, inflow, exact, assembly):
    boundary = {"left": {"neumann": inflow}, "right": {"dirichlet": 0}}
    model = gslf_uq.load(deterministic(dimension, boundary=boundary, solver={"assembly": assembly}))
    for level in (1, 2):
        assert -model.solve(0, level).reactions.sum() == pytest.approx(exact, rel=1e-3)


def test_the_head_between_narrow_sources_and_sinks_is_not_taken_for_0(tmp_path):
    # The solution is a bell of height exp(−W).
    lag = "((x - 0.5461)/0.002)"
    pde = {"coefficient": "exp(W)", "source": f"(2 - 4*{lag}^2)/4e-6*exp(-{lag}^2)"}
    flat = SMOOTH | {"correlation_length": 1e6}
    study = deterministic(1, 4, fields={"W": flat}, pde=pde, boundary={"all": {"dirichlet": 0}})
    peak = {"peak": {"point": [0.5461]}}
    table = MLMC | {"target": "peak", "tolerance": 0.05}
    assert covers(run(estimate(study, peak, **table), tmp_path / "mlmc"), np.exp(0.125), "peak")
    plain = run(estimate(study, peak), tmp_path / "mc", samples=10)
    assert plain["quantities"]["peak"]["ci"] is None and "cancel" in plain["doubts"][0]["cause"]


WALL = "(abs(x - 0.43) < 0.0025)"


@pytest.mark.parametrize(
    ("wall", "exact"),
    [
        # By finite volumes on graded grids, which agree to 1% as they are refined.
        (f"{WALL}*((x - 0.43)^2 + (y - 0.53)^2 > 0.02^2)", 0.34),
        ("(abs(x - 0.43) < 0.0005)*(abs(y - 0.53) > 0.002)", 0.2215),
    ],
    ids=["round", "slot"],
)
def test_a_hole_that_is_smaller_than_the_cells_is_not_sealed(wall, exact, tmp_path):
    flat = SMOOTH | {"sigma": 1e-3, "correlation_length": 1e6}
    pde = {"coefficient": f"exp(W)*where({wall}, 1e-7, 1)"}
    study = estimate(deterministic(cells=4, fields={"W": flat}, pde=pde), OUTFLOW)
    plain = run(study, tmp_path, samples=10, estimate__method="fitted", estimate__level=3)
    assert covers(plain, exact)
    assert any("smaller than the cells, as near (0.4" in note for note in plain["notes"])


def test_mlmc_goes_on_until_a_hole_shows(tmp_path):
    hole = f"where({WALL}*((x - 0.43)^2 + (y - 0.53)^2 > 0.02^2), 1e-7, 1)"
    flat = SMOOTH | {"sigma": 1e-3, "correlation_length": 1e6}
    study = deterministic(cells=4, fields={"W": flat}, pde={"coefficient": f"exp(W)*{hole}"})
    assert covers(run(estimate(study, OUTFLOW, **MLMC, tolerance=0.03), tmp_path), 0.34)


def test_a_ripple_that_vanishes_on_the_vertices_is_not_lost(tmp_path):
    box = {"box": [[0, 0], [1600, 100]], "cells": [4, 2]}
    water_table = {"top": {"dirichlet": "100 + 0.002*x + sin(2*pi*x/200)"}}
    tables = {"domain": box, "fields": {"W": SMOOTH | {"correlation_length": 1e7}}}
    study = deterministic(pde={"coefficient": "exp(W)"}, boundary=water_table, **tables)
    table = MLMC | {"target": "head", "tolerance": 0.02}
    results = run(estimate(study, {"head": {"point": [850, 100]}}, **table), tmp_path)
    assert covers(results, 102.7, "head")


def test_the_head_in_a_narrow_well_is_found_by_the_cure(tmp_path):
    radius = "sqrt((x - 370)^2 + (y - 580)^2)"
    study = deterministic(
        domain={"box": [[0, 0], [1000, 1000]], "cells": [4, 4]},
        pde={"coefficient": 1, "source": f"({radius} < 0.1)/(pi*0.01)"},
        boundary={"all": {"dirichlet": f"log(1000/{radius})/2/pi"}},
    )
    table = MLMC | {"target": "head", "tolerance": 0.05, "max_level": 7}
    study = estimate(study, {"head": {"point": [370, 580]}}, **table)
    first, *_, cured = run_with_cures(study, tmp_path)
    assert not first["converged"] and "as near (370" in first["doubts"][0]["cause"]
    assert covers(cured, (np.log(1e4) + 0.5) / 2 / np.pi, "head")  # after Thiem
