"""The flow equation as a UFL form. It defines what the array route must compute."""

from functools import cache
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from mpi4py import MPI

from gslf_uq.arrays import Floats, Indices
from gslf_uq.flow.assembly import Stiffness
from gslf_uq.flow.data import FlowData
from gslf_uq.meshes.dolfinx_versions import create_form
from gslf_uq.meshes.dolfinx_view import CELL_NAMES, coordinate_element
from gslf_uq.meshes.form_cache import form_cache
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import at_corners


class Coefficients(NamedTuple):
    """The data of the form, as DG1 functions. Those of facets have an entry for each side."""

    a: Any  # the conductivity along each axis
    f: Any  # the source
    q: Any  # what the wells pump: Dirac loads at points or on lines, projected cell by cell
    g: Any  # the inflow through Neumann facets
    c: Any = 0  # the leakage coefficient
    conductance: Any = 0  # of river beds
    stage: Any = 0


def equation(u: Any, v: ufl.Argument, data: Coefficients, inner_facets: bool = True) -> ufl.Form:
    """The residual of −∇·(a∇u) + c u = f − q, with a n·∇u = g + conductance (stage − u) on facets.

    It vanishes for every P1 function v that is 0 where the head is fixed. Leakage and river beds
    are lumped by the vertex rule, which keeps the maximum principle. Without `inner_facets`, only
    the boundary has data.
    """
    (a, f, q, g, c, conductance, stage), mesh = data, v.ufl_function_space().ufl_domain()
    g, conductance, stage = (_on_side(datum, mesh) for datum in (g, conductance, stage))
    lumped = {"quadrature_rule": "vertex", "quadrature_degree": 1}
    dx = ufl.dx(mesh)

    def on_facets(integrand: Any, rule: dict[str, Any]) -> ufl.Form:
        rule = rule if len(a) > 1 else {}  # a facet of an interval is one point
        form = integrand * ufl.ds(mesh, metadata=rule)
        return form + 2 * ufl.avg(integrand) * ufl.dS(mesh, metadata=rule) if inner_facets else form

    return (
        ufl.dot(ufl.diag(a) * ufl.grad(u), ufl.grad(v)) * dx
        + c * u * v * dx(metadata=lumped)
        - (f - q) * v * dx
        - on_facets(g * v, {})
        - on_facets(conductance * (stage - u) * v, lumped)
    )


def _on_side(per_side: Any, mesh: ufl.Mesh) -> Any:
    """The entry of the side that is being integrated over. Side s lies opposite corner s."""
    normal = ufl.classes.ReferenceNormal(mesh)
    is_side = [ufl.conditional(test, 1, 0) for test in (normal[0] > 0, *(n < 0 for n in normal))]
    return 0 if isinstance(per_side, int) else ufl.dot(per_side, ufl.as_vector(is_side))


def coefficients(mesh: SimplexMesh, data: FlowData) -> Coefficients:
    """A sample's data as functions on `mesh.view()`."""
    d, function, volumes = mesh.dimension, mesh.view().cell_function, mesh.volumes[:, None]
    pumped = np.zeros(mesh.cells.shape)
    for well in data.wells.values():
        np.add.at(pumped, well.cells, well.moments)

    def on_sides(facets: Indices, values: Floats) -> fem.Function:
        cells, sides = np.divmod(mesh.sides.of_facets[facets], d + 1)
        is_corner = mesh.cells[cells][:, :, None] == mesh.facets[facets][:, None]
        spread = np.zeros((*mesh.cells.shape, d + 1))
        spread[cells, :, sides] = np.einsum("fij,fj->fi", is_corner, values)
        return function(spread)

    found = Coefficients(
        a=_conductivity(mesh, data),
        f=function(at_corners(data.source, "quadrature", d)),
        q=function(pumped @ np.linalg.inv(1 + np.eye(d + 1)) * (d + 1) * (d + 2) / volumes),
        g=on_sides(data.neumann_facets, at_corners(data.neumann, "quadrature", d - 1)),
    )
    if data.reaction is not None:
        found = found._replace(c=function((d + 1) * data.reaction / volumes))
    if bed := data.bed:
        conductance = on_sides(bed.facets, d * bed.weights / mesh.facet_areas[bed.facets, None])
        found = found._replace(conductance=conductance, stage=on_sides(bed.facets, bed.stages))
    return found


def _conductivity(mesh: SimplexMesh, data: FlowData) -> fem.Function:
    shape = *mesh.cells.shape, mesh.dimension
    return mesh.view().cell_function(np.broadcast_to(data.corner_conductivity, shape))


@cache
def compile_forms(dimension: int, inner_facets: bool = False) -> tuple[Coefficients, Any, Any]:
    """Symbols, and the bilinear and linear form of those, compiled once for all meshes.

    The lumped terms are left out. They are diagonal, and `LumpedTerms` keeps them apart so that
    the water through them is not lost in rounding.
    """
    mesh = ufl.Mesh(coordinate_element(dimension))

    def space(family: str, *shape: int) -> ufl.FunctionSpace:
        element = basix.ufl.element(family, CELL_NAMES[dimension], 1, shape=shape or None)
        return ufl.FunctionSpace(mesh, element)

    spaces = space("DG", dimension), space("DG"), space("DG"), space("DG", dimension + 1)
    symbols, P1 = Coefficients(*map(ufl.Coefficient, spaces)), space("Lagrange")
    forms = ufl.system(equation(ufl.TrialFunction(P1), ufl.TestFunction(P1), symbols, inner_facets))
    with form_cache(forms) as folder:
        options = {"cache_dir": folder}
        bilinear, linear = (fem.compile_form(MPI.COMM_SELF, f, jit_options=options) for f in forms)
    return symbols, bilinear, linear


def stiffness_form(mesh: SimplexMesh, data: FlowData) -> fem.Form:
    symbols, bilinear, _ = compile_forms(mesh.dimension, False)
    functions = {symbols.a: _conductivity(mesh, data)}
    return create_form(bilinear, [mesh.view().space] * 2, {}, functions)


def assemble_forms(mesh: SimplexMesh, data: FlowData) -> tuple[Stiffness, Floats]:
    """The stiffness matrix and the load, assembled by DOLFINx on one rank."""
    view, dofs = mesh.view(), mesh.view().dof_of_vertex
    inner_facets = (mesh.sides.across[mesh.sides.of_facets[data.neumann_facets]] >= 0).any()
    symbols, bilinear, linear = compile_forms(mesh.dimension, bool(inner_facets))
    functions = dict(zip(symbols[:4], coefficients(mesh, data), strict=False))
    matrix = fem.assemble_matrix(create_form(bilinear, [view.space] * 2, {}, functions)).to_scipy()
    load = fem.assemble_vector(create_form(linear, [view.space], {}, functions)).array[dofs]
    upper = scipy.sparse.triu(matrix[dofs][:, dofs], k=1)
    return Stiffness(np.column_stack([upper.row, upper.col]).astype(np.int32), -upper.data), load
