"""`residual_indicators`: the explicit residual estimator, derived from a weak form.

The flux σ and the source r of the form are first projected onto polynomials, cell by cell and with
the form's own measures. So each cell sees its own side of a coefficient that jumps, whether that is
written with subdomains, a conditional or a function at quadrature points.
"""

from collections.abc import Sequence
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.classes import Abs, Expr, Zero

from gslf_uq.adaptivity import facets
from gslf_uq.adaptivity.weak_form import WeakForm, fixed_rule_degree
from gslf_uq.choices import Estimator
from gslf_uq.errors import InputError, unknown

# Data are resolved to this many degrees beyond the solution's own.
_EXTRA_DEGREES = 2


def residual_indicators(
    F: ufl.Form | ufl.equation.Equation,
    uh: fem.Function,
    bcs: Sequence[fem.DirichletBC] = (),
    *,
    estimator: Estimator = "residual",
) -> fem.Function:
    """Estimate the error of each cell from the residual of a second-order form.

    For F(u; v) = ∫ σ:∇v + r·v dx + ∫ g·v ds + ∫ g·v dS, which may be nonlinear in u,

        η²_K = h_K² ‖r − ∇·σ‖²_K + Σ_e h_e ‖[σ·n] + g‖²_e

    over the facets e of K on which `bcs` leave a component free. A component whose gradient the
    form does not test, such as the pressure in Stokes's equations, adds ‖r‖²_K. The root of Σ η²_K
    bounds the error in H¹ up to an unknown constant. It does not see the error of interpolating
    data, in `bcs` or in a coefficient.

    Args:
        F: The residual, which is 0 for every test function. It may be `a - L` or `a == L`.
        uh: The solution: scalar, vector or mixed, of any degree. On a distributed mesh, all ranks
            call this, and the mesh needs ghost cells.
        bcs: The Dirichlet conditions that it was solved with.
        estimator: "weighted" divides each term by the diffusivity ∂σ/∂∇u, on a facet by the larger
            of two. That estimates the energy norm, however high the contrast.

    Returns:
        A DG0 function of η, not of η².

    Raises:
        InputError: If the form is not of that kind, as with discontinuous Galerkin or H(div).
    """
    if estimator not in (known := ("residual", "weighted")):
        raise InputError(unknown("estimator", str(estimator), known))
    return ResidualEstimator(F, uh, bcs, estimator == "weighted")()


class ResidualEstimator:
    """`residual_indicators` with its forms compiled, for values that change, as in time steps."""

    def __init__(
        self,
        F: ufl.Form | ufl.equation.Equation,
        uh: fem.Function,
        bcs: Sequence[fem.DirichletBC],
        is_weighted: bool,
    ) -> None:
        self._form = form = WeakForm(F, uh)
        self._mesh = mesh = uh.function_space.mesh
        if facets.lacks_ghost_cells(mesh):
            raise InputError(
                "jumps across facets need ghost cells, and this mesh has none. Create it with "
                "GhostMode.shared_facet, or take refine(mesh, []), which adds them."
            )
        self._assemblies: list[tuple[Any, fem.Function]] = []
        terms, most = form.terms["cell"], uh.ufl_element().embedded_superdegree + _EXTRA_DEGREES
        source = self._projection([(term.value, term.integral) for term in terms], most)
        flux = self._projection([(term.flux, term.integral) for term in terms], most)
        weight = self._diffusivity() if is_weighted else ufl.as_vector([1] * len(source))

        DG0 = fem.functionspace(mesh, ("DG", 0))
        self._squares, h, K = fem.Function(DG0), _diameters(DG0), ufl.TestFunction(DG0)
        residual = source - ufl.div(flux)
        in_cells = sum(
            (h**2 if has_flux else 1) * residual[k] ** 2 / weight[k]
            for k, has_flux in enumerate(form.has_flux)
        )
        squares, on_facets = in_cells * K * ufl.dx(mesh), _facet_diameter(h) * K
        is_free = ~facets.dirichlet_facets(form, bcs)
        for kind in ("exterior_facet", "interior_facet"):
            squares += _on_facets(form, kind, is_free, flux, weight, on_facets, 2 * most)
        self._assemblies.append((fem.form(squares), self._squares))

    def __call__(self) -> fem.Function:
        self._form.uh.x.scatter_forward()
        for form, function in self._assemblies:
            function.x.array[:] = 0
            fem.assemble_vector(function.x.array, form)
            function.x.scatter_reverse(la.InsertMode.add)
            function.x.scatter_forward()
        eta = fem.Function(self._squares.function_space, name="indicator")
        eta.x.array[:] = np.sqrt(np.abs(self._squares.x.array))
        return eta

    def _projection(self, terms: Sequence[tuple[Expr, ufl.Integral]], most: int) -> fem.Function:
        """The L² projection of a sum of terms onto broken polynomials of at most a degree."""
        mesh, shape = self._mesh, terms[0][0].ufl_shape
        terms = [term for term in terms if not isinstance(term[0], Zero)]
        degrees = [estimate_total_polynomial_degree(expression) for expression, _ in terms]
        rules = [fixed_rule_degree(expression) for expression, _ in terms]
        degree = min(max(degrees, default=0), most, *(q // 2 for q in rules if q is not None))
        legendre = basix.LagrangeVariant.legendre
        element = basix.ufl.element("DG", mesh.basix_cell(), degree, legendre, shape=shape)
        projection = fem.Function(fem.functionspace(mesh, element))
        # The basis is orthonormal on the reference cell, so no mass matrix is left to invert.
        test = ufl.TestFunction(projection.function_space) / Abs(ufl.JacobianDeterminant(mesh))
        integrals = []
        for (expression, integral), own, rule in zip(terms, degrees, rules, strict=True):
            metadata = integral.metadata()
            if rule is None:
                least = degree + min(own, most + 1)
                metadata = {"quadrature_degree": max(metadata.get("quadrature_degree", 0), least)}
            integrals.append(integral.reconstruct(ufl.inner(expression, test), metadata=metadata))
        if integrals:
            self._assemblies.append((fem.form(ufl.Form(integrals)), projection))
        return projection

    def _diffusivity(self) -> Expr:
        """For each component, the geometric mean over the axes of its cell's diffusivity, or 1."""
        form = self._form
        means = self._projection([(form.diffusivity(t), t.integral) for t in form.terms["cell"]], 0)
        count, d = means.ufl_shape
        products = (abs(ufl.product([*means[k, :]])) for k in range(count))
        return ufl.as_vector([ufl.conditional(p > 0, p ** (1 / d), 1) for p in products])


def _on_facets(
    form: WeakForm,
    kind: str,
    is_free: np.ndarray,
    flux: fem.Function,
    weight: Expr,
    test: Expr,
    most_degree: int,
) -> ufl.Form:
    """∫ |[σ·n] + g|² over one kind of facet, in classes that have the same terms and components."""
    mesh, terms, is_inside = flux.function_space.mesh, form.terms[kind], kind == "interior_facet"
    flags = np.vstack([is_free, *(facets.facets_of(term.integral, mesh) for term in terms)])
    tags, classes = facets.classes_of(flags, facets.exterior_facets(mesh) ^ is_inside, mesh)
    outflow = ufl.dot(flux, ufl.FacetNormal(mesh))
    if is_inside:
        outflow, test = outflow("+") + outflow("-"), test("+") + test("-")
        weight = ufl.as_vector([ufl.max_value(w("+"), w("-")) for w in weight])
    total = ufl.Form([])
    for tag, row in enumerate(classes):
        free, applies = np.split(row, [len(is_free)])
        jump = sum((terms[k].value for k in np.flatnonzero(applies)), outflow)
        square = sum(jump[k] ** 2 / weight[k] for k in np.flatnonzero(free).tolist())
        if free.any():
            degree = min(estimate_total_polynomial_degree(square), most_degree)
            measure = ufl.Measure(kind, mesh, tag, {"quadrature_degree": degree}, tags)
            total += square * test * measure
    return total


def _diameters(space: fem.FunctionSpace) -> fem.Function:
    """h_K as a function, since UFL's CellDiameter refuses curved cells."""
    h, dofs = fem.Function(space), space.dofmap.list[:, 0]
    h.x.array[dofs] = space.mesh.h(space.mesh.topology.dim, np.arange(len(dofs), dtype=np.int32))
    return h


def _facet_diameter(h: fem.Function) -> Expr:
    """h_e where UFL knows it, and h_K otherwise."""
    mesh = h.function_space.mesh
    if mesh.topology.dim == 1 or not mesh.ufl_domain().is_piecewise_linear_simplex_domain():  # type: ignore[union-attr]
        return h
    return ufl.FacetArea(mesh) if mesh.topology.dim == 2 else ufl.MaxFacetEdgeLength(mesh)
