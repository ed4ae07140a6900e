"""The user's PETSc options reach the solver, and only those that PETSc ignores are noted."""

import flat_domains
import numpy as np
import pytest
from cases import jumping

import gslf_uq


def load(options, study=None):
    return gslf_uq.load((study or jumping()) | {"solver": {"petsc_options": options}})


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "mg_levels_pc_type": "sor"},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"ksp_type": "gmres", "ksp_gmres_restart": 50, "ksp_error_if_not_converged": True},
        {"pc_type": "icc", "ksp_rtol": 1e-12, "ksp_max_it": 2000},
        {"mg_levels_ksp_max_it": 3},
        {"mat_mumps_icntl_14": 50},
    ],
    ids=" ".join,
)
def test_options_that_petsc_uses_get_no_note(options):
    model = load(options)
    assert not [note for note in model.notes if "PETSc" in note]
    values = model.solve(0, 6).values
    assert model.equation.solver.tally["rescues"] == 0
    np.testing.assert_allclose(values, load({}).solve(0, 6).values, atol=1e-4)


def test_misspelt_and_idle_options_are_noted():
    options = {"ksp_type": "cg", "pc_tpye": "gamg", "ksp_gmres_restart": 50}
    assert load(options).notes[-1].endswith("the options pc_tpye, ksp_gmres_restart.")


@pytest.mark.parametrize("height", [1, 1e-3])
def test_options_reach_the_levels_of_multigrid(height, tmp_path):
    def iterations(options):
        model = load(options, flat_domains.study(tmp_path, "box", (1, height)))
        model.solve(0, 5)
        return flat_domains.iterations_of_a_pass(model)

    assert 0 < iterations({"mg_levels_ksp_max_it": 6}) < iterations({})
