import dolfinx
import numpy as np
import pytest
import ufl
from cases import deterministic, integral, jumping

import gslf_uq
from gslf_uq.flow import quantities


def fluxes(model, solution):
    return {name: quantities.flux(solution, mask) for name, mask in model.domain.boundaries.items()}


@pytest.mark.parametrize("method", ["uniform", "adaptive", "fitted", "fitted-adaptive"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_fluxes_balance_the_source(dimension, method):
    study = jumping(dimension, boundary={"all": {"dirichlet": "x"}, "left": {"neumann": "2 + y"}})
    study["pde"]["source"] = "3*x^2"
    model = gslf_uq.load(study)
    through = fluxes(model, model.solve(1, 2, method))
    assert through.pop("all") == pytest.approx(1, abs=1e-9)
    assert sum(through.values()) == pytest.approx(1, abs=1e-9)
    assert through["left"] == pytest.approx(-2 if dimension == 1 else -2.5)


def test_dirichlet_sides_that_meet_each_get_their_own_flux():
    study = deterministic(pde={"coefficient": 2}, boundary={"all": {"dirichlet": "3*x + 5*y"}})
    model = gslf_uq.load(study)
    expected = {"all": 0, "left": 6, "right": -6, "bottom": 10, "top": -10}
    assert fluxes(model, model.solve(0, 1)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_point_values_and_averages_agree_with_dolfinx(dimension):
    model = gslf_uq.load(jumping(dimension))
    solution = model.solve(1, 2, "fitted")
    u, _ = solution.functions()
    mesh = u.function_space.mesh
    for position in ([0.31, 0.62, 0.17], [1, 0.5, 0]):
        x = np.zeros((1, 3))
        x[0, :dimension] = position[:dimension]
        near = dolfinx.geometry.compute_collisions_points(
            dolfinx.geometry.bb_tree(mesh, dimension), x
        )
        cell = dolfinx.geometry.compute_colliding_cells(mesh, near, x).array[:1]
        assert quantities.point_value(solution, x[0, :dimension]) == pytest.approx(
            u.eval(x, cell)[0]
        )
    average = quantities.average(solution, model.domain.region("all"))
    assert average == pytest.approx(integral(u * ufl.dx))
