"""The audit finds what levels miss of the data, and its cures work when followed."""

import flat_domains
import numpy as np
import pytest
from cases import ROOT, SMOOTH, deterministic, estimate, run, run_with_cures

import gslf_uq
from gslf_uq.study.check import check
from gslf_uq.study.reading import read_study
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
