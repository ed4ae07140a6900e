"""A field's grid, series and step count towards the bias, and the advice on them helps."""

import re
import tomllib

import numpy as np
import pytest
from cases import ROOT, deterministic, estimate, run, run_with_cures, unaudited

import gslf_uq
from gslf_uq import GaussianField, Matern
from gslf_uq.study.check import check
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

ROUGH = {"covariance": "exponential", "sigma": 1, "correlation_length": 0.1}
MLMC = {"estimator": "mlmc", "target": "total", "tolerance": 0.03, "field_samples": 0}
TOTAL = {"total": {"flux": "all"}}


def total_source(source, cells, fields, **table):
    tables = {"pde": {"coefficient": 1, "source": source}, "boundary": {"all": {"dirichlet": 0}}}
    return estimate(deterministic(1, cells, fields=fields, **tables), TOTAL, **table)


def holds(results, exact):
    low, high = results["quantities"]["total"]["ci"]
    return low <= exact <= high


@pytest.mark.parametrize("setting", [{"grid_step": 0.125}, {"sampler": "kle", "terms": 8}], ids=str)
def test_lost_variance_is_in_the_interval_and_its_cure_reaches_the_tolerance(setting, tmp_path):
    study = total_source("W^2", 16, {"W": ROUGH | setting}, **MLMC)
    first, *_, cured = run_with_cures(study, tmp_path)
    total = first["quantities"]["total"]
    assert not first["converged"] and holds(first, 1)
    assert 0.15 < 1 - total["mean"] < 1.1 * total["field_bias"] < 0.8
    assert cured["converged"] and holds(cured, 1)


def test_a_coarse_step_is_in_the_interval_and_its_cure_reaches_the_tolerance(tmp_path):
    fields = {
        "W": {"covariance": "squared_exponential", "sigma": 0.1, "correlation_length": 0.1},
        "L": {
            "levy": {"process": "gamma", "shape": 100, "rate": 1, "step": 0.004},
            "gaussian": "W",
            "transform": "w^2",
        },
    }
    first, *_, cured = run_with_cures(total_source("L", 32, fields, **MLMC), tmp_path)
    assert not first["converged"] and holds(first, 1)
    assert list(first["doubts"][0]["settings"]) == ["fields.L.levy.step"]
    assert cured["converged"] and holds(cured, 1)


def test_a_grid_that_the_study_leaves_open_is_made_fine_enough(tmp_path):
    study = total_source("W^2", 16, {"W": ROUGH | {"correlation_length": 0.002}}, **MLMC)
    results = run(study, tmp_path, estimate__tolerance=0.005)
    assert any(note.startswith("fields.W.tolerance is set") for note in results["notes"])
    assert results["converged"] and holds(results, 1)
    assert results["quantities"]["total"]["field_bias"] < 0.005 / 2


def test_a_loaded_study_has_the_samples_of_its_run_although_the_audit_refines_a_field():
    fields = {"W": ROUGH | {"correlation_length": 0.002}}
    study = total_source("W^2", 16, fields, **MLMC | {"tolerance": 0.005})
    plan = make_plan(read_study(study))
    assert "fields" in plan.corrections
    models = gslf_uq.load(study), plan.model, unaudited(study)
    loaded, planned, plain = (model.solve(3, 2).functions()[0].x.array for model in models)
    assert loaded.tolist() == planned.tolist() != plain.tolist()


def test_the_advice_on_an_anisotropic_grid_helps():
    study, overrides = ROOT / "tests/faults/grid_advice.toml", {}
    errors = []
    for _ in range(2):
        errors.append(gslf_uq.load(study, overrides).fields.samplers["W"].interpolation_error)
        if not overrides:
            (note,) = (line for line in check(read_study(study)) if "To lessen that" in line)
            key, value = re.search(r"set (\S+) = (.*)\.$", note).groups()
            overrides = {key: tomllib.loads(f"value = {value}")["value"]}
    assert errors[1] < 0.7 * errors[0]


def test_a_grid_step_for_each_axis():
    field = GaussianField(Matern(nu=0.5, sigma=1, correlation_length=[1000, 5]))
    sampler = field.sampler(box=[[0, 0], [2000, 50]], grid_step=[100, 0.5])
    assert sampler.grid_steps == pytest.approx([100, 0.5])
    # Halfway between two nodes a correlation ρ leaves the variance (1 + ρ)/2.
    values = np.array([sampler.draw(seed)([[1050, 1000], [20, 20.25]]) for seed in range(3000)])
    assert values.var(axis=0) == pytest.approx([(1 + np.exp(-0.1)) / 2] * 2, abs=0.08)
    with pytest.raises(gslf_uq.InputError, match="grid_step"):
        field.sampler(box=[[0, 0], [2000, 50]], grid_step=[100, 0.5, 1])
