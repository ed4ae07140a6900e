"""Small studies as dicts, and a plain DOLFINx solver to check the product against."""

from pathlib import Path
from unittest import mock

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from mpi4py import MPI

import gslf_uq
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.model.model import Model

ROOT = Path(__file__).parents[1]
SMOOTH = {"covariance": "squared_exponential", "sigma": 0.5, "correlation_length": 0.7}
FIELDS = {
    "W1": SMOOTH,
    "W2": SMOOTH,
    "L": {"levy": {"process": "poisson", "intensity": 5}, "gaussian": "W2", "transform": "abs(w)"},
}
LEFT_TO_RIGHT = {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}}


def unit_box(dimension, cells):
    return {"box": [[0] * dimension, [1] * dimension], "cells": [cells] * dimension}


def deterministic(dimension=2, cells=2, **tables):
    return {
        "kind": "convergence",
        "domain": unit_box(dimension, cells),
        "pde": {"coefficient": 1},
        "boundary": LEFT_TO_RIGHT,
        "convergence": {"levels": 1, "reference_level": 2},
    } | tables


def jumping(dimension=2, cells=2, **tables):
    pde = {"coefficient": "0.1 + 0.1*exp(W1) + 3*L", "source": 10}
    return deterministic(dimension, cells, samples=4, seed=3, fields=FIELDS, pde=pde) | tables


def estimate(study, quantities, **table):
    study = {key: value for key, value in study.items() if key != "convergence"}
    table = table if "estimator" in table else {"estimator": "mc", "level": 1} | table
    return study | {"kind": "estimate", "quantities": quantities, "estimate": table}


def layers(levels, values, along="x"):
    """Fields for a layered medium: a level-set field of a Gaussian field that is all mean."""
    ramp = SMOOTH | {"sigma": 1e-30, "mean": along}
    return {"ramp": ramp, "layers": {"gaussian": "ramp", "levels": levels, "values": values}}


def integral(form):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))


def plain_solve(a, source=10.0):
    """u = 1 on x = 0 and u = 0 on x = 1, as the DOLFINx demos would solve it."""
    mesh = a.function_space.mesh
    assert mesh.comm.size == MPI.COMM_SELF.size
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    ends = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-14)
    data = dolfinx.fem.Function(V)
    data.interpolate(lambda x: 1 - x[0])
    prefix = {} if dolfinx.__version__.startswith("0.9") else {"petsc_options_prefix": "plain_"}
    return dolfinx.fem.petsc.LinearProblem(
        a * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        dolfinx.fem.Constant(mesh, source) * v * ufl.dx,
        bcs=[dolfinx.fem.dirichletbc(data, ends)],
        **prefix,
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def unaudited(study):
    """As `gslf_uq.load`, for a test of the solves alone."""
    return Model.of(read_study(study))


def run(study, folder, **overrides):
    """Run without pictures or plots. In a key, two underscores stand for a dot."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    with mock.patch("gslf_uq.output.plots.write_plots", return_value=[]):
        return gslf_uq.run(study, folder, overrides=overrides, pictures=False, quiet=True)


def run_with_cures(study, folder):
    """The results of a run, and of up to three more that each follow the cures printed so far."""
    runs, overrides = [], {}
    while len(runs) < 4 and not (runs and runs[-1]["converged"]):
        runs.append(run(study, folder / str(len(runs)), **overrides))
        for doubt in runs[-1]["doubts"]:
            overrides |= doubt["settings"]
    return runs


def numbers(results):
    """The results without what depends on the machine: times, ranks and versions."""
    if isinstance(results, dict):
        return {k: numbers(v) for k, v in results.items() if k not in ("seconds", "provenance")}
    return [numbers(item) for item in results] if isinstance(results, list) else results
