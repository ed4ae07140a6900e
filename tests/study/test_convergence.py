import json

import numpy as np
import pytest
import pyvista
from cases import FIELDS, ROOT, deterministic, jumping, numbers, run

import gslf_uq
from gslf_uq.montecarlo.driver import SampleFailed
from gslf_uq.montecarlo.store import SampleStore

METHODS = ["uniform", "adaptive", "fitted", "fitted-adaptive"]
SMALL = jumping(convergence={"levels": 3, "reference_level": 4, "methods": METHODS})


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, run(SMALL, folder)


def test_errors_and_the_references_own_match_a_closed_form(tmp_path):
    # For −u″ = 2 the solution is the interpolant, whose error is h²/3 + h⁴/30 squared in H¹.
    study = deterministic(1, pde={"coefficient": 1, "source": 2})
    results = run(study, tmp_path, convergence={"levels": 4, "reference_level": 9})
    assert results["reference"]["error"] == pytest.approx(2**-9 / 3**0.5, rel=1e-3)
    for method in results["methods"].values():
        h = np.array([level["h"] for level in method["levels"]])
        np.testing.assert_allclose(h, 0.5 ** np.arange(1, 5))
        errors = [level["rmse"] for level in method["levels"]]
        np.testing.assert_allclose(errors, np.sqrt(h**2 / 3 + h**4 / 30), rtol=1e-3)
        assert method["rate"] == pytest.approx(1, abs=0.01)


def test_random_data_give_the_root_mean_square(tmp_path):
    # The same problem with the source 2W, for a W that is constant in space with E W² = 4.
    flat = {"covariance": "squared_exponential", "sigma": 2, "correlation_length": 1e4}
    study = deterministic(
        1, samples=300, fields={"W": flat}, pde={"coefficient": 1, "source": "2*W"}
    )
    results = run(
        study, tmp_path, convergence={"levels": 1, "reference_level": 6, "methods": "uniform"}
    )
    low, high = results["methods"]["uniform"]["levels"][0]["rmse_ci"]
    assert low < 2 * (1 / 12 + 1 / 480) ** 0.5 < high < 1.25 * low


def test_fitting_restores_first_order(tmp_path):
    table = {
        "levels": 4,
        "reference_level": 6,
        "reference": "fitted",
        "methods": ["uniform", "fitted"],
    }
    methods = run(ROOT / "studies/contrast.toml", tmp_path, samples=24, convergence=table)[
        "methods"
    ]
    assert methods["uniform"]["rate"] < 0.7
    assert methods["fitted"]["rate"] > 0.95


def test_a_uniform_references_own_error_is_found_though_the_coefficient_jumps(tmp_path):
    def contrast(name, **table):
        study, table = ROOT / "studies/contrast.toml", table | {"methods": "uniform"}
        return run(study, tmp_path / name, samples=16, convergence=table)

    extrapolated = contrast("uniform", levels=1, reference_level=6)["reference"]["error"]
    fitted = contrast("fitted", levels=6, reference_level=7, reference="fitted")
    measured = fitted["methods"]["uniform"]["levels"][-1]["rmse"]
    assert extrapolated == pytest.approx(measured, rel=0.25)


@pytest.mark.parametrize("level", [2, 3])
def test_a_reference_with_few_levels_beneath_gets_a_cautious_error(tmp_path, level):
    study = deterministic(1, pde={"coefficient": 1, "source": 2})
    results = run(study, tmp_path, convergence={"levels": 1, "reference_level": level})
    assert 1 < results["reference"]["error"] / (2**-level / 3**0.5) < 2


def test_a_coarse_reference_gets_a_note(finished):
    assert "bend the rate" in finished[1]["notes"][0]


def test_the_folder_holds_the_results_and_report_rebuilds_them(finished):
    folder, results = finished
    assert json.loads((folder / "results.json").read_text()) == results
    assert (results["format"], results["kind"], results["samples"]) == (1, "convergence", 4)
    assert results["provenance"]["study"]["adaptive"]["fraction"] == 0.5
    (folder / "report.html").unlink()
    assert gslf_uq.report(folder) == results
    assert "fitted-adaptive" in (folder / "report.html").read_text()


@pytest.mark.parametrize("method", METHODS)
def test_paraview_files_hold_the_samples_values(finished, method):
    grid = pyvista.read(finished[0] / f"paraview/sample-0/{method}.vtu")
    solution = gslf_uq.load(SMALL).solve(0, 3, method)
    np.testing.assert_array_equal(grid.points[:, :2], solution.mesh.points)
    np.testing.assert_array_equal(grid.point_data["solution"], solution.values)
    np.testing.assert_array_equal(grid.cell_data["coefficient"], solution.data.cell_means)
    slopes = np.array(
        [
            np.linalg.solve(np.c_[grid.points[c, :2], [1] * 3], solution.values[c])[:2]
            for c in grid.cells.reshape(-1, 4)[:, 1:]
        ]
    )
    flux = -grid.cell_data["coefficient"][:, None] * slopes
    np.testing.assert_allclose(grid.cell_data["darcy_flux"][:, :2], flux, atol=1e-6)
    smooth = 0.1 + 0.1 * np.exp(grid.point_data_to_cell_data()["W1"])
    np.testing.assert_allclose(
        smooth + 3 * grid.cell_data["L"], grid.cell_data["coefficient"], 0.02
    )
    assert grid.cell_data["indicator"].min() > 0


def test_adaptive_steps_are_a_series_that_ends_on_the_finest_level(finished):
    reader = pyvista.get_reader(finished[0] / "paraview/sample-0/adaptive-steps.pvd")
    counts = []
    for time in reader.time_values:
        reader.set_active_time_value(time)
        counts.append(reader.read()[0].n_cells)
    assert counts == sorted(set(counts))
    assert counts[0] == 8 and counts[-2] < 128 <= counts[-1]


def test_more_samples_extend_a_run_and_fewer_use_its_first(finished, tmp_path):
    two = run(SMALL, tmp_path, samples=2)
    first_times = SampleStore(tmp_path).scalars([0, 1])["reference/seconds"]
    assert numbers(run(SMALL, tmp_path)) == numbers(finished[1])
    assert (SampleStore(tmp_path).scalars([0, 1])["reference/seconds"] == first_times).all()
    assert numbers(run(SMALL, tmp_path, samples=2)) == numbers(two)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"pde__source": 9},
        {"fields__W1__sigma": 1},
        {"adaptive__fraction": 0.4},
        {"convergence__levels": 2},
    ],
)
def test_the_folder_of_another_study_is_refused_untouched(finished, change):
    before = files(finished[0])
    with pytest.raises(gslf_uq.InputError, match=next(iter(change)).replace("__", ".")):
        run(SMALL, finished[0], **change)
    assert files(finished[0]) == before


def test_a_bad_coefficient_stops_the_run_and_an_unfinished_report_says_so(tmp_path):
    with pytest.raises(SampleFailed, match="coefficient must be positive and finite") as caught:
        run(SMALL, tmp_path, samples=200, pde__coefficient="1.2 + W1")
    assert SampleStore(tmp_path).indices().tolist() == list(range(caught.value.index))
    results = gslf_uq.report(tmp_path)
    assert (results["samples"], results["complete"]) == (caught.value.index, False)


def test_the_papers_rule_coarsens_the_fields_level_by_level(tmp_path):
    sine = {"covariance": "sine_basis", "scale": 100, "shift": 0.2, "nu": 2, "terms": 50}
    gamma = FIELDS["L"] | {"levy": {"process": "gamma", "shape": 2, "rate": 4, "step": 2**-12}}
    study = jumping(fields=FIELDS | {"W2": sine, "L": gamma})
    study["convergence"] = {"levels": 3, "reference_level": 5, "methods": ["uniform", "adaptive"]}
    exact = run(study, tmp_path / "exact")["methods"]["uniform"]["levels"]
    rule = {"kappa": 0.5, "beta": 2}
    rough = run(study, tmp_path / "rule", convergence__equilibrate=rule)["methods"]["uniform"][
        "levels"
    ]
    assert rough[2]["rmse"] != exact[2]["rmse"]
    # On level 3, h = 1/8 gives the step h and 1/h terms.
    grid = pyvista.read(tmp_path / "rule/paraview/sample-0/uniform.vtu")
    fields = gslf_uq.load(study).sample(0).realisation
    w = fields.path("W2").truncated(8)(grid.cell_centers().points.T)
    np.testing.assert_allclose(grid.cell_data["L"], fields.profile("L").stepped(1 / 8)(w))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_several_jump_fields_of_every_kind_can_be_fitted(tmp_path, dimension):
    rough = {
        "covariance": "matern",
        "nu": 2.5,
        "sigma": 1,
        "correlation_length": 1,
        "grid_step": 0.05,
    }
    gamma = {"process": "gamma", "shape": 2, "rate": 4}
    fields = FIELDS | {
        "W1": rough,
        "G": {"levy": gamma, "gaussian": "W1", "transform": "1 + sin(2*w)", "interface_budget": 3},
        "S": {"gaussian": "W2", "levels": [0], "values": [0, 4]},
    }
    table = {"levels": 2, "reference_level": 3, "reference": "fitted", "methods": METHODS}
    study = jumping(dimension, samples=2, fields=fields, convergence=table)
    methods = run(study, tmp_path, pde__coefficient="0.1 + L + G + S")["methods"]
    assert methods["fitted"]["levels"][1]["rmse"] < methods["uniform"]["levels"][1]["rmse"]


def test_the_rule_never_makes_a_level_finer_than_the_reference(tmp_path):
    gamma = FIELDS["L"] | {"levy": {"process": "gamma", "shape": 2, "rate": 4, "step": 0.3}}
    study = jumping(1, 4, fields=FIELDS | {"L": gamma})
    ruled = run(study, tmp_path / "rule", convergence__equilibrate={"kappa": 1})
    assert numbers(ruled["methods"]) == numbers(run(study, tmp_path / "plain")["methods"])
    assert any("fields.L.levy.step below 0.062" in note for note in ruled["notes"])


def test_a_length_scale_frees_the_errors_of_the_unit(tmp_path):
    def errors(size, **more):
        study = deterministic(
            domain={"box": [[0, 0], [size, size]], "cells": [2, 2]},
            pde={"coefficient": f"1 + x*y/{size**2}", "source": size**-2},
            convergence={"levels": 3, "reference_level": 5} | more,
        )
        results = run(study, tmp_path / f"{size}{len(more)}")
        return [row["rmse"] for row in results["methods"]["adaptive"]["levels"]], results["notes"]

    assert errors(1024, length_scale=1024)[0] == pytest.approx(errors(1)[0])
    assert "convergence.length_scale = 1024" in errors(1024)[1][-1]


@pytest.mark.parametrize(("norm", "shown"), [("l2", "L²"), ("energy", "energy")])
def test_other_norms_match_their_closed_forms(tmp_path, norm, shown):
    # Along x, −5u″ = 10 has the interpolant as its solution, whatever conducts along y.
    study = deterministic(2, pde={"coefficient": [5, 70], "source": 10})
    study["boundary"] = {"all": {"dirichlet": "x*(1 - x)"}}
    table = {"levels": 2, "reference_level": 7, "methods": "uniform", "norm": norm}
    results, h = run(study, tmp_path, convergence=table), np.array([1 / 2, 1 / 4])
    errors = [level["rmse"] for level in results["methods"]["uniform"]["levels"]]
    squares = h**4 / 30 if norm == "l2" else 5 * h**2 / 3
    assert errors == pytest.approx(np.sqrt(squares), rel=2e-3) and results["norm"] == shown
