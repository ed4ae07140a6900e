import numpy as np
import pytest
import pyvista
import ufl
from cases import ROOT, deterministic, estimate, integral, jumping, numbers, run, unit_box
from scipy import special

import gslf_uq
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

QUANTITIES = {"outflow": {"flux": "right"}, "head": {"point": [0.5, 0.5]}}
INTERFACE = ROOT / "studies/interface.toml"
# The flow past an interface at s is 1/(s + (1 − s)/10), and s is normal: see the study file.
NODES, WEIGHTS = special.roots_hermitenorm(20)
MEAN_FLOW = WEIGHTS @ (1 / (0.1 + 0.9 * (0.5 + 0.08 * NODES).clip(0, 1))) / WEIGHTS.sum()


def test_plain_monte_carlo_finds_a_lognormal_law(tmp_path):
    flat = {"covariance": "squared_exponential", "sigma": 0.5, "correlation_length": 1e4}
    study = deterministic(samples=1500, fields={"W": flat}, pde={"coefficient": "exp(W)"})
    quantities = {"high": {"formula": "twice > 2"}, "twice": {"formula": "2*outflow"}} | QUANTITIES
    found = run(estimate(study, quantities), tmp_path)["quantities"]
    assert list(found) == list(quantities)
    for name, mean in {"outflow": np.exp(0.125), "high": 0.5}.items():
        assert abs(found[name]["mean"] - mean) < 3 * found[name]["standard_error"] < 0.05
    assert found["outflow"]["quantiles"]["0.95"] == pytest.approx(np.exp(0.5 * 1.645), rel=0.08)
    assert sum(found["outflow"]["histogram"]["counts"]) == 1500
    assert found["outflow"]["bias"] is None


@pytest.mark.parametrize("method", ["uniform", "fitted"])
def test_mean_fields_are_the_moments_of_the_samples(tmp_path, method):
    study = estimate(jumping(samples=12), QUANTITIES, level=2, method=method)
    head = run(study, tmp_path)["quantities"]["head"]
    grid = pyvista.read(tmp_path / "paraview/statistics.vtu")
    centre = grid.find_closest_point([0.5, 0.5, 0])
    assert grid.point_data["solution_mean"][centre] == pytest.approx(head["mean"])
    assert grid.point_data["solution_std"][centre] == pytest.approx(head["variance"] ** 0.5)
    model = gslf_uq.load(study)
    totals = [integral(model.solve(i, 2, method).functions()[1] * ufl.dx) for i in range(12)]
    assert grid.cell_data["coefficient_mean"].mean() == pytest.approx(np.mean(totals))


def test_python_functions_are_quantities(tmp_path):
    functions = {
        "total": lambda u: integral(u * ufl.dx),
        "energy": {"function": lambda u, a: integral(a * ufl.grad(u) ** 2 * ufl.dx)},
        "mean": {"average": "all"},
    }
    study = estimate(jumping(), QUANTITIES | functions, level=2, method="fitted")
    found = run(study, tmp_path, pde__source=0)["quantities"]
    assert found["total"]["mean"] == pytest.approx(found["mean"]["mean"])
    assert found["energy"]["mean"] == pytest.approx(found["outflow"]["mean"])


def test_a_formula_can_be_added_to_a_finished_run(tmp_path):
    study = estimate(jumping(), QUANTITIES)
    run(study, tmp_path)
    before = SampleStore(tmp_path).scalars(range(4))["seconds"]
    found = run(study, tmp_path, quantities__twice={"formula": "2*head"})["quantities"]
    assert found["twice"]["mean"] == 2 * found["head"]["mean"]
    assert (SampleStore(tmp_path).scalars(range(4))["seconds"] == before).all()
    with pytest.raises(gslf_uq.InputError, match=r"quantities.bad.formula: it is nan for sample 0"):
        run(study, tmp_path, quantities__bad={"formula": "log(-abs(head))"})


@pytest.mark.parametrize("method", ["uniform", "adaptive", "fitted", "fitted-adaptive"])
def test_every_method_reaches_the_known_answer(tmp_path, method):
    # W is x³ plus a normal number, which the one cell of level 1 takes for a straight line.
    bent = {"domain": unit_box(1, 1), "estimate__method": method, "estimate__field_samples": 0}
    bent |= {"fields__W__mean": "x^3", "fields__W__sigma": 0.02, "fields__a__levels": [0.125]}
    exact = WEIGHTS @ (1 / (0.1 + 0.9 * np.cbrt(0.125 + 0.02 * NODES).clip(0))) / WEIGHTS.sum()
    results = run(INTERFACE, tmp_path / "mlmc", estimate__tolerance=0.02, **bent)
    assert results["converged"] and results["rmse"] <= 0.02
    assert results["quantities"]["flow"]["mean"] == pytest.approx(exact, abs=2.5 * 0.02)
    level_1 = {"estimate__estimator": "mc", "estimate__level": 1, "samples": 40}
    assert run(INTERFACE, tmp_path / "mc", **bent, **level_1)["quantities"]["flow"]["mean"] > 3


def test_intervals_cover_the_known_answer(tmp_path, monkeypatch):
    """A small version of benchmarks/error_bars.py. Four misses in 12 have a chance of 0.2%."""
    monkeypatch.setattr("gslf_uq.study.results.write_results", lambda *arguments: None)
    found = [
        run(
            INTERFACE,
            tmp_path / str(seed),
            seed=seed,
            estimate__tolerance=0.04,
            estimate__field_samples=0,
        )["quantities"]["flow"]
        for seed in range(12)
    ]
    assert sum(low <= MEAN_FLOW <= high for low, high in (q["ci"] for q in found)) >= 9
    assert np.sqrt(np.mean([(q["mean"] - MEAN_FLOW) ** 2 for q in found])) < 1.5 * 0.04


def test_a_tighter_tolerance_continues_and_gives_the_fresh_runs_results(tmp_path):
    quick = {"estimate__field_samples": 0, "estimate__method": "fitted"}
    loose = run(INTERFACE, tmp_path / "a", estimate__tolerance=0.05, **quick)
    stored = SampleStore(tmp_path / "a").indices()
    times = SampleStore(tmp_path / "a").scalars(stored)["seconds"]
    tight = run(INTERFACE, tmp_path / "a", estimate__tolerance=0.02, **quick)
    assert tight["samples"] > loose["samples"]
    assert (SampleStore(tmp_path / "a").scalars(stored)["seconds"] == times).all()
    assert numbers(tight) == numbers(
        run(INTERFACE, tmp_path / "b", estimate__tolerance=0.02, **quick)
    )


def test_max_level_stops_a_run_short_and_it_says_so(tmp_path):
    study = deterministic(pde={"coefficient": 1, "source": 1})
    table = {"estimator": "mlmc", "target": "mean", "tolerance": 1e-5}
    study = estimate(study, {"mean": {"average": "all"}}, **table)
    short = run(study, tmp_path, estimate__max_level=4)
    assert short["complete"] and not short["converged"]
    assert "max_level stops the levels at 4" in short["notes"][0]
    # The mean of 1 − x + x(1 − x)/2 is 7/12.
    assert (
        abs(short["quantities"]["mean"]["mean"] - 7 / 12)
        <= 1.05 * short["quantities"]["mean"]["bias"]
    )
    full = run(study, tmp_path, estimate__max_level=9)
    assert full["converged"] and full["quantities"]["mean"]["standard_error"] == 0
    assert full["quantities"]["mean"]["mean"] == pytest.approx(7 / 12, abs=1e-5)


def test_coarse_levels_draw_coarse_grids_and_the_terms_still_telescope():
    rough = {
        "covariance": "exponential",
        "sigma": 1,
        "correlation_length": 0.1,
        "grid_step": 1 / 512,
    }
    # No midpoint of a cell is a node of a grid, so the grid's step shows in the means.
    study = deterministic(1, 7, fields={"W": rough}, pde={"coefficient": "exp(W)"})
    table = {"estimator": "mlmc", "target": "outflow", "tolerance": 1}
    plan = make_plan(read_study(estimate(study, {"outflow": {"flux": "right"}}, **table)))
    fine, coarse = (solve.sample.realisation.path("W") for solve in plan.solves(2 * 10**9))
    assert (fine.sampler.grid_step, coarse.sampler.grid_step) == (1 / 32, 1 / 16)
    level_1 = plan.solves(10**9)[0].sample.realisation.path("W")
    x = (np.arange(7)[None] + 0.5) / 7
    assert coarse.sampler.variance(x.T) == pytest.approx(level_1.sampler.variance(x.T))
    assert np.abs(fine(x) - coarse(x)).max() > 0.1
    first = np.array([plan.record(10**9 + i)["fine/outflow"] for i in range(1500)])
    second = np.array([plan.record(2 * 10**9 + i)["coarse/outflow"] for i in range(1500)])
    assert abs(first.mean() - second.mean()) < 3 * np.sqrt((first.var() + second.var()) / 1500)


def test_levels_that_do_not_resolve_the_field_are_not_taken_for_converged(tmp_path):
    # In 2D a lognormal medium conducts as its geometric mean, here 1. Coarse meshes all give 1.5.
    grainy = {"covariance": "squared_exponential", "sigma": 1.5, "correlation_length": 0.03}
    study = deterministic(fields={"W": grainy}, cells=4, pde={"coefficient": "exp(W)"})
    table = {"estimator": "mlmc", "target": "outflow", "tolerance": 0.2, "field_samples": 0}
    study = estimate(study, QUANTITIES, **table)
    low, high = run(study, tmp_path)["quantities"]["outflow"]["ci"]
    assert low < 1 < high < 1.45
    short = run(study, tmp_path, estimate__max_level=3)
    assert not short["converged"] and short["quantities"]["outflow"]["bias"] is None


def test_coarse_levels_that_all_misplace_a_jump_are_not_taken_for_exact(tmp_path):
    study = deterministic(cells=4, pde={"coefficient": "1 + 99*(x > 0.265)"})
    table = {"estimator": "mlmc", "target": "outflow", "tolerance": 0.05}
    results = run(estimate(study, QUANTITIES, **table), tmp_path)
    low, high = results["quantities"]["outflow"]["ci"]
    assert results["converged"] and low < 1 / 0.27235 < high


def test_a_function_that_changed_unseen_is_refused_on_resuming(tmp_path):
    factor = [1.0]
    study = estimate(jumping(), {"scaled": lambda u: factor[0] * u.x.array.max()})
    assert numbers(run(study, tmp_path)) == numbers(run(study, tmp_path))
    factor[0] = 5.0
    with pytest.raises(gslf_uq.InputError, match=r"different study.*: for sample 0, fine/scaled"):
        run(study, tmp_path)
