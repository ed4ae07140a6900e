from types import SimpleNamespace

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from cases import deterministic, integral, jumping

import gslf_uq
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.meshes.norms.linear import Reference
from gslf_uq.meshes.sample import LevelSet


def by_quadrature(reference, solution, degree):
    """The plain DOLFINx route: evaluate the solution at quadrature points of the reference."""
    (fine, _), (coarse, _) = reference.functions(), solution.functions()
    mesh, d = fine.function_space.mesh, reference.mesh.dimension
    space = dolfinx.fem.functionspace(coarse.function_space.mesh, ("DG", 1, (d + 1,)))
    jet = dolfinx.fem.Function(space)
    both = ufl.as_vector([coarse, *ufl.grad(coarse)])
    jet.interpolate(dolfinx.fem.Expression(both, space.element.basix_element.points))
    element = basix.ufl.quadrature_element(mesh.basix_cell(), value_shape=(d + 1,), degree=degree)
    sampled = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    x = sampled.function_space.tabulate_dof_coordinates()
    tree = dolfinx.geometry.bb_tree(space.mesh, d)
    candidates = dolfinx.geometry.compute_collisions_points(tree, x)
    cells = dolfinx.geometry.compute_colliding_cells(space.mesh, candidates, x)
    sampled.x.array[:] = jet.eval(x, cells.array[cells.offsets[:-1]]).ravel()
    return integral((ufl.as_vector([fine, *ufl.grad(fine)]) - sampled) ** 2 * ufl.dx)


@pytest.mark.parametrize("kind", ["uniform", "fitted"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_nested_meshes_agree_with_exact_quadrature(dimension, kind):
    model = gslf_uq.load(jumping(dimension))
    fine, coarse = model.solve(1, 3 if dimension < 3 else 2, kind), model.solve(1, 1)
    error = Reference(fine.mesh, fine.values).squared_error(coarse.mesh, coarse.values)
    assert error == pytest.approx(by_quadrature(fine, coarse, 2), rel=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "fitted", "fitted-adaptive"])
def test_other_meshes_agree_with_a_fine_quadrature(method):
    model = gslf_uq.load(jumping())
    fine, coarse = model.solve(1, 5, "fitted"), model.solve(1, 3, method)
    error = Reference(fine.mesh, fine.values).squared_error(coarse.mesh, coarse.values)
    assert error == pytest.approx(by_quadrature(fine, coarse, 10), rel=0.02)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_distance_is_symmetric_though_the_route_is_not(dimension):
    model = gslf_uq.load(jumping(dimension))
    first, second = model.solve(1, 3, "fitted"), model.solve(2, 2, "fitted-adaptive")
    there = Reference(first.mesh, first.values).squared_error(second.mesh, second.values)
    back = Reference(second.mesh, second.values).squared_error(first.mesh, first.values)
    assert there == pytest.approx(back, rel=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_sliver_between_two_interfaces_is_not_missed(dimension):
    # Two ramps max(x − c, 0) on meshes cut at their kinks differ by δ²(1 − c) + δ³/3 + δ in H¹.
    delta = 1e-4
    model = gslf_uq.load(deterministic(dimension))
    meshes = []
    for level, position in ((3, 0.3), (1, 0.3 + delta)):
        ramp = LevelSet(lambda sites: sites.x[0], lambda low, high, c=position: np.array([c]))
        mesh = fitted_to(
            model.domain.mesh(level), SimpleNamespace(level_sets=lambda r=ramp: {"x": r})
        )
        meshes.append((mesh, np.maximum(mesh.points[:, 0] - position, 0)))
    exact = delta**2 * (0.7 - delta) + delta**3 / 3 + delta
    assert Reference(*meshes[0]).squared_error(*meshes[1]) == pytest.approx(exact, rel=1e-8)
