"""The dual-weighted residual: the error of a functional J, and the cells that it comes from.

The adjoint z solves F′(uh; w, z) = J′(uh; w) with elements of one degree more. Then

    J(u) − J(uh) ≈ −F(uh; z) + J′(uh; δ) − F′(uh; δ, z),

where δ is the error of interpolating the Dirichlet data. The hat functions share this out among the
vertices, as Richter and Wick's partition of unity does, so no strong form is needed.
"""

from collections.abc import Sequence
from typing import Any

import basix
import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from gslf_uq.adaptivity import facets
from gslf_uq.adaptivity.boundary_data import interpolation_error
from gslf_uq.adaptivity.weak_form import WeakForm, fixed_rule_degree, scalar_spaces
from gslf_uq.errors import InputError, SampleError

_LARGEST_RESIDUAL = 0.1


def dual_weighted_residual(
    F: ufl.Form | ufl.equation.Equation,
    uh: fem.Function,
    bcs: Sequence[fem.DirichletBC],
    goal: ufl.Form,
) -> tuple[float, fem.Function]:
    """The estimate of J(u) − J(uh), and the root of each cell's share of its modulus."""
    form, mesh = WeakForm(F, uh), uh.function_space.mesh
    if not isinstance(goal, ufl.Form) or goal.arguments() or uh not in goal.coefficients():
        raise InputError("goal must return an integral of the solution, such as uh * ufl.dx.")
    if not mesh.ufl_domain().is_piecewise_linear_simplex_domain():  # type: ignore[union-attr]
        raise InputError("a goal needs intervals, triangles or tetrahedra with straight sides.")
    uh.x.scatter_forward()
    richer = fem.functionspace(mesh, _enriched(uh.ufl_element()))
    degree, (v,) = uh.ufl_element().embedded_superdegree, form.form.arguments()
    residual, goal = _finer_rules(form.form, degree), _finer_rules(goal, degree)
    z, w = fem.Function(richer), ufl.TestFunction(richer)
    slope = expand_derivatives(ufl.derivative(goal, uh, w))
    if slope.empty():
        raise InputError("the goal's derivative is 0. Smooth a step in it, as with ufl.tanh.")
    tangent = expand_derivatives(ufl.derivative(ufl.replace(residual, {v: z}), uh, w))
    is_fixed = facets.dirichlet_facets(form, bcs)
    zeros = _homogeneous(richer, is_fixed, facets.fixed_vertices(form, bcs))
    _solve(ufl.replace(tangent, {z: ufl.TrialFunction(richer)}), slope, zeros, z)

    delta, coarse_z = interpolation_error(uh, richer, is_fixed), fem.Function(uh.function_space)
    _interpolate(z, coarse_z)
    shares = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    hat = ufl.TestFunction(shares.function_space)
    by_vertex = ufl.replace(slope - tangent, {w: delta * hat})
    by_vertex -= ufl.replace(residual, {v: (z - coarse_z) * hat})
    fem.assemble_vector(shares.x.array, fem.form(by_vertex))
    # What the solver and the quadrature left. No cell is to blame for it, but it is an error.
    rest = fem.assemble_scalar(fem.form(ufl.replace(residual, {v: coarse_z})))
    return mesh.comm.allreduce(float(shares.x.array.sum() - rest)), _on_cells(shares)


def _enriched(element: Any) -> Any:
    """The element of one degree more."""
    if element.is_mixed:
        return basix.ufl.mixed_element([*map(_enriched, element.sub_elements)])
    if element.element_family != basix.ElementFamily.P:
        raise InputError("a goal needs Lagrange elements, whose degree the adjoint raises.")
    shape, is_broken = element.reference_value_shape or None, element.discontinuous
    return basix.ufl.element(
        "Lagrange", element.cell_type, element.degree + 1, shape=shape, discontinuous=is_broken
    )


def _interpolate(source: fem.Function, target: fem.Function) -> None:
    if not source.ufl_element().is_mixed:
        return target.interpolate(source)
    for k in range(source.function_space.num_sub_spaces):
        _interpolate(source.sub(k), target.sub(k))


def _finer_rules(form: ufl.Form, solution_degree: int) -> ufl.Form:
    """The form with two more degrees in each rule that it names, as richer elements need."""
    integrals = []
    for integral in form.integrals():
        degree = integral.metadata().get("quadrature_degree", -1)
        if (fixed := fixed_rule_degree(integral.integrand())) is None:
            integral = integral.reconstruct(
                metadata={"quadrature_degree": degree + 2} if degree >= 0 else {}
            )
        elif fixed < 2 * solution_degree:
            raise InputError(
                f"a function at quadrature points of degree {fixed} is too coarse for the goal's "
                f"adjoint. Give it the degree {2 * solution_degree} or more."
            )
        integrals.append(integral)
    return ufl.Form(integrals)


def _homogeneous(
    space: fem.FunctionSpace, on_facets: np.ndarray, on_vertices: np.ndarray
) -> list[fem.DirichletBC]:
    """Conditions that hold each component at 0 on its facets and vertices."""
    d, bcs = space.mesh.topology.dim, []
    for component, *masks in zip(scalar_spaces(space), on_facets, on_vertices, strict=True):
        for dimension, mask in zip((d - 1, 0), masks, strict=True):
            entities = np.flatnonzero(mask).astype(np.int32)
            dofs = fem.locate_dofs_topological(component, dimension, entities)
            bcs.append(fem.dirichletbc(0.0, dofs, component))
    return bcs


def _solve(a: ufl.Form, L: ufl.Form, zeros: list[fem.DirichletBC], z: fem.Function) -> None:
    """Solve directly, without PETSc's options, which belong to the caller."""
    load = fem.assemble_vector(fem.form(L))
    load.scatter_reverse(la.InsertMode.add)
    for bc in zeros:
        bc.set(load.array)
    matrix, ksp = dolfinx.fem.petsc.assemble_matrix(fem.form(a), zeros), PETSc.KSP()
    matrix.assemble()
    (x, b), image = matrix.createVecs(), matrix.createVecLeft()
    try:
        b.array_w[:] = load.array[: b.local_size]
        ksp.create(matrix.comm).setOperators(matrix)
        ksp.setType("preonly")
        ksp.pc.setType("lu")
        packages = filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))
        ksp.pc.setFactorSolverType(next(packages, "petsc"))
        ksp.solve(b, x)
        matrix.mult(x, image)
        image.axpy(-1, b)
        # A pivot that is 0 but for rounding passes the factorisation, and shows in the residual.
        if ksp.getConvergedReason() < 0 or not image.norm() <= _LARGEST_RESIDUAL * b.norm():
            raise SampleError(
                "the adjoint problem is singular. Return all of bcs, and fix any free constant."
            )
        z.x.array[: x.local_size] = x.array_r
        z.x.scatter_forward()
    finally:
        for each in (ksp, matrix, x, b, image):
            each.destroy()


def _on_cells(shares: fem.Function) -> fem.Function:
    """The root of the mean modulus at each cell's vertices, since marking goes by squares."""
    shares.x.scatter_reverse(la.InsertMode.add)
    shares.x.scatter_forward()
    space = shares.function_space
    eta = fem.Function(fem.functionspace(space.mesh, ("DG", 0)), name="indicator")
    sizes = np.abs(shares.x.array[space.dofmap.list]).mean(axis=1)
    eta.x.array[eta.function_space.dofmap.list[:, 0]] = np.sqrt(sizes)
    return eta
