"""Adaptive meshes for a user's function, by indicators that are derived or returned."""

import numpy as np
import pytest
from cases import run
from dolfinx import fem
from equations import converging, flow_through, jumping_flow, own
from ufl import TestFunction as Test
from ufl import TrialFunction, dot, grad

import gslf_uq


def small_cells(function, dimension=1):
    """The midpoints of the smallest cells, after some adaptive steps."""
    mesh = gslf_uq.load(own(function, dimension, 8, fields={})).solve(0, 3, "adaptive").mesh
    return mesh.points[mesh.cells[mesh.volumes < 1.1 * mesh.volumes.min()]].mean(axis=1)


def test_time_steps_refine_where_any_of_them_needs_it():
    """A short pulse at x = 0.3 has faded by the end. The unknown also holds the last step."""

    def heat(sample):
        V, dx = fem.functionspace(sample.mesh, ("Lagrange", 1)), sample.dx
        u, v, uh, power = TrialFunction(V), Test(V), fem.Function(V), fem.Constant(sample.mesh, 1.0)
        pulse = sample.coefficient("exp(-100*(x - 0.3)**2)", "P1")
        equation = (u * v + dot(grad(u), grad(v))) * dx == (uh + power * pulse) * v * dx
        for _ in range(20):
            sample.solve(equation, uh)
            power.value = 0
        return {"heat": uh * dx}

    assert np.abs(small_cells(heat) - 0.3).max() < 0.1


def test_a_returned_indicator_takes_precedence():
    def steered(sample):
        uh, flow = flow_through(sample, 1, sample.coefficient("10*(x < 0.25)"))
        return {"flow": flow, "solution": uh, "indicator": sample.coefficient("x > 0.75")}

    assert small_cells(steered).min() > 0.75


def test_a_form_without_an_indicator_is_refused_only_for_adaptive_meshes():
    def nonconforming(sample):
        V, dx = fem.functionspace(sample.mesh, ("CR", 1)), sample.dx
        u, v, uh = TrialFunction(V), Test(V), fem.Function(V)
        sample.solve((u * v + dot(grad(u), grad(v))) * dx == v * dx, uh)
        return {"mean": uh * dx}

    model = gslf_uq.load(own(nonconforming, fields={}))
    assert model.solve(0, 2).numbers["mean"] == pytest.approx(1)
    with pytest.raises(gslf_uq.InputError, match=r"not continuous.*'indicator'"):
        model.solve(0, 2, "adaptive")


def test_the_energy_norm_of_a_users_equation_is_refused(tmp_path):
    with pytest.raises(gslf_uq.InputError, match="Choose H1 or L2"):
        run(converging(own(jumping_flow), 1, 2), tmp_path, **{"convergence.norm": "energy"})
