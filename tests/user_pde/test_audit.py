"""The audit covers the formulas that a function asks for, whatever its forms make of them."""

import numpy as np
import pytest
import ufl
from cases import run
from dolfinx import fem
from equations import flow_through, own
from scipy import special

THROUGH_THE_SEAM = 1 / (0.998 + 0.002 / 1e-4)


def seam(sample):
    return {"flow": flow_through(sample, sample.coefficient("where(0.3 < x < 0.302, 1e-4, 1)"))[1]}


def seam_by_its_indicator(sample):
    return {"flow": flow_through(sample, 1 - 0.9999 * sample.coefficient("0.3 < x < 0.302"))[1]}


def seam_by_its_logarithm(sample):
    logarithm = sample.coefficient("log(1e-4) * (0.3 < x < 0.302)")
    return {"flow": flow_through(sample, ufl.exp(logarithm))[1]}


def multilevel(function, target, tolerance, dimension=2, **more):
    table = {"estimator": "mlmc", "target": target, "tolerance": tolerance, "max_level": 5}
    return own(function, dimension, 4, {}, **table, **more)


@pytest.mark.parametrize("function", [seam, seam_by_its_indicator, seam_by_its_logarithm])
def test_a_thin_seam_is_fitted_or_named(function, tmp_path):
    fitted = run(multilevel(function, "flow", 1e-3), tmp_path / "open")
    assert fitted["converged"] and fitted["method"] == "fitted"
    assert fitted["quantities"]["flow"]["mean"] == pytest.approx(THROUGH_THE_SEAM)
    uniform = run(multilevel(function, "flow", 1e-3, method="uniform"), tmp_path / "named")
    assert uniform["quantities"]["flow"]["ci"] is None
    assert "0.3 < x < 0.302" in uniform["doubts"][0]["cause"]


def test_a_continuous_coefficient_is_not_taken_for_fitted(tmp_path):
    def nodal(sample):
        a = sample.coefficient("where(0.3 < x < 0.302, 1e-4, 1)", "P1")
        return {"flow": flow_through(sample, a)[1]}

    results = run(multilevel(nodal, "flow", 1e-3, method="fitted"), tmp_path)
    assert results["quantities"]["flow"]["ci"] is None


BUMP = "exp(-((x - 0.3)^2 + (y - 0.6)^2) / 1e-6) / (pi*1e-6)"


@pytest.mark.parametrize("space", ["DG0", "quadrature"])
def test_a_narrow_source_keeps_its_integral(space, tmp_path):
    def well(sample):
        return {"flow": flow_through(sample, 1, sample.coefficient(BUMP, space))[1]}

    flow = run(own(well, cells=4, fields={}, level=3), tmp_path)["quantities"]["flow"]
    assert flow["mean"] == pytest.approx(1.3, abs=0.02 if space == "DG0" else 1e-3)


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_narrow_bump_at_the_vertices_gets_no_interval(is_copied, tmp_path):
    def plume(sample):
        start = sample.coefficient(BUMP, "P1")
        return {"mass": (start.copy() if is_copied else start) * sample.dx}

    results = run(multilevel(plume, "mass", 0.01), tmp_path)
    assert results["quantities"]["mass"]["ci"] is None


def test_a_narrow_load_on_the_boundary_gets_no_interval(tmp_path):
    def traction(sample):
        return {"force": sample.coefficient("exp(-((y - 0.6)/1e-3)^2)") * sample.ds("right")}

    results = run(multilevel(traction, "force", 1e-5), tmp_path)
    assert results["quantities"]["force"]["ci"] is None


def test_a_rare_loss_inside_the_function_is_not_reported_as_none(tmp_path):
    def loss(sample):
        return {"loss": 1e6 * (sample.value("k") > 3.5)}

    fields = {"k": {"distribution": "normal", "mean": 0, "sigma": 1}}
    results = run(own(loss, 1, fields=fields, samples=50), tmp_path)
    assert results["quantities"]["loss"]["ci"] is None


def test_random_numbers_of_its_own_are_a_doubt(tmp_path):
    rng = np.random.default_rng(0)

    def noisy(sample):
        return {"noise": fem.Constant(sample.mesh, rng.random()), "one": 1 * sample.dx}

    results = run(own(noisy, fields={}), tmp_path)
    assert [doubt["quantities"] for doubt in results["doubts"]] == [["noise"]]


def test_a_rare_branch_on_two_numbers_is_allowed_for(tmp_path):
    def fuse(sample):
        a, b = sample.value("a"), sample.value("b")
        return {"loss": 1 + 0.1 * a + 1e4 * (a - b > 5)}

    fields = {name: {"distribution": "normal", "mean": 0, "sigma": 1} for name in "ab"}
    low, high = run(own(fuse, 1, fields=fields, samples=200), tmp_path)["quantities"]["loss"]["ci"]
    assert low < 1 + 1e4 * special.ndtr(-5 / 2**0.5) < high


def test_small_differences_that_grow_are_no_convergence(tmp_path):
    def locking(sample):
        levels.add(sample.level)
        return {"tip": 2 - 1 / (1 + 1e-7 * 4**sample.level) + 1e-3 * sample.value("k")}

    levels, study = set(), multilevel(locking, "tip", 0.01, 1)
    results = run(
        study | {"fields": {"k": {"distribution": "uniform", "low": 0, "high": 1}}}, tmp_path
    )
    assert results["quantities"]["tip"]["ci"] is None and max(levels) == 5
