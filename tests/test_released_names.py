"""The names that releases exported or showed in their manuals can still be imported."""

import importlib

import pytest

RELEASED = {
    "fem.sample": "Sites",
    "fields": "JumpField JumpFieldPath JumpSampler PointLaw Profile",
    "fields.gaussian": "Covariance CustomCovariance Eigenbasis Exponential GaussianField "
    "GaussianPath GaussianSampler Matern SineBasis Sites SquaredExponential",
    "meshfiles": "MeshData read_mesh",
    "montecarlo.driver": "Driver SampleFailed Stopped StoreError agreed on_root sample_groups",
    "montecarlo.mlmc": "Combined MlmcResult TermSamples combine run_mlmc",
    "montecarlo.seeds": "stream",
    "montecarlo.statistics": "Estimate Summary convergence_rate rmse summarise",
    "montecarlo.store": "Record SampleStore",
    "output.console": "print_results",
    "output.paraview": "write_series write_snapshot",
    "output.pictures": "draw_arrays draw_flow draw_meshes renderer",
    "output.report": "write_results",
    "output.snapshot": "Snapshot",
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_module_keeps_its_names(module):
    assert set(RELEASED[module].split()) <= set(dir(importlib.import_module(f"gslf_uq.{module}")))
