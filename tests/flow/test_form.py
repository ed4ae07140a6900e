"""The array route against the UFL form that defines the equation."""

import numpy as np
import pytest
import ufl
from cases import jumping, unaudited
from dolfinx import fem
from mpi4py import MPI

import gslf_uq
from gslf_uq.flow.distributed import Group
from gslf_uq.flow.forms import coefficients, equation
from gslf_uq.flow.indicators import indicators
from gslf_uq.flow.lumped import LumpedTerms
from gslf_uq.flow.problem import assemble
from gslf_uq.meshes.connectivity import side_vertices
from gslf_uq.meshes.mesh import SimplexMesh


def every_term(dimension, reaction="L + x", conductance="1 + L + y", **pde):
    at = [0.3, 0.6][:dimension] if dimension < 3 else [[0.3, 0.6, 0.1], [0.4, 0.5, 0.8]]
    axes = ["1 + 3*L + x", "exp(W1)", 2][:dimension]
    return jumping(
        dimension,
        4,
        pde={"coefficient": axes, "reaction": reaction, "source": "sin(5*x) + L"} | pde,
        boundary={
            "all": {"neumann": "1 + x*y + W1"},
            "left": {"dirichlet": "1 + y"},
            "right": {"robin": "W1", "conductance": conductance},
        },
        wells={"w": {"at": at, "rate": "2 + W1"}},
    )


def solve_with_lines_inside(study):
    """Solve with a river at x = 1/4, a fixed head at x = 1/2 and an inflow at x = 3/4."""
    model = unaudited(study)
    mesh = model.domain.mesh(1)
    facets, roots = [mesh.facets], [mesh.facet_roots]
    sides = np.unique(np.sort(side_vertices(mesh.cells)), axis=0)
    # A Dirichlet condition on vertices cannot tell whether a side between boundary ones is fixed.
    sides = sides[~np.isin(sides, mesh.facets).all(axis=1)]
    left, right = (model.domain.boundary(name) for name in ("left", "right"))
    for x, like in ((0.25, right), (0.5, left), (0.75, ~(left | right))):
        if like.any():
            at_x = np.isclose(mesh.points[:, 0] + mesh.origin[0], x)
            facets.append(sides[at_x[sides].all(axis=1)])
            roots.append(np.full(len(facets[-1]), like.argmax(), np.int32))
    mesh = SimplexMesh(mesh.points, mesh.cells, *map(np.concatenate, (facets, roots)), mesh.origin)
    return model.equation.problem.solve(model.sample(1), mesh)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_matrix_the_load_and_the_solution_are_those_of_the_form(dimension):
    solution = solve_with_lines_inside(every_term(dimension, coefficient_space="quadrature"))
    mesh, data = solution.mesh, solution.data
    space, dofs = mesh.view().space, mesh.view().dof_of_vertex
    F = equation(ufl.TrialFunction(space), ufl.TestFunction(space), coefficients(mesh, data))
    A = fem.assemble_matrix(fem.form(ufl.lhs(F))).to_dense()[np.ix_(dofs, dofs)]
    b = fem.assemble_vector(fem.form(ufl.rhs(F))).array[dofs]

    system = LumpedTerms(mesh, data, *assemble(mesh, data), datum=0.0)
    np.testing.assert_allclose([system.matrix @ unit for unit in np.eye(len(b))], A, atol=1e-12)
    np.testing.assert_allclose(system.load, b, atol=1e-12)
    fixed = data.dirichlet_vertices
    A[fixed], b[fixed] = np.eye(len(b))[fixed], data.dirichlet
    np.testing.assert_allclose(solution.values, np.linalg.solve(A, b), atol=1e-10)


@pytest.mark.parametrize(
    ("estimator", "space"), [("residual", "P1"), ("weighted", "DG0"), ("weighted", "quadrature")]
)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_indicators_are_those_derived_from_the_form(dimension, estimator, space):
    # Constant factors keep the lumped products linear. A well only weights the indicators.
    study = every_term(dimension, reaction=3, conductance=7, coefficient_space=space)
    solution = solve_with_lines_inside(study | {"wells": {}})
    mesh, view = solution.mesh, solution.mesh.view()
    uh = view.vertex_function(solution.values)
    F = equation(uh, ufl.TestFunction(view.space), coefficients(mesh, solution.data))
    bc = fem.dirichletbc(uh, np.sort(view.dof_of_vertex[solution.data.dirichlet_vertices]))
    eta = gslf_uq.residual_indicators(F, uh, [bc], estimator=estimator)
    expected = eta.x.array[eta.function_space.dofmap.list[view.position_of_cell, 0]] ** 2
    np.testing.assert_allclose(indicators(solution, estimator), expected, rtol=1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_dolfinx_assembles_a_study_with_every_term(dimension):
    study = every_term(dimension)
    arrays, forms = (
        solve_with_lines_inside(study | {"solver": {"assembly": assembly}})
        for assembly in ("auto", "dolfinx")
    )
    np.testing.assert_allclose(forms.values, arrays.values, atol=1e-10)
    np.testing.assert_allclose(forms.seepage, arrays.seepage, atol=1e-10)


def test_a_group_of_ranks_refuses_the_further_terms():
    model = unaudited(every_term(2))
    with pytest.raises(gslf_uq.InputError, match="--ranks-per-sample is not offered"):
        Group(model.domain, model.equation.problem, MPI.COMM_SELF)
