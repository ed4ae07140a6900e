"""The problem and its error indicators as UFL forms, assembled by DOLFINx.

The forms are compiled apart from any mesh and hold no numbers, so no sample compiles again.
"""

from functools import cache

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from mpi4py import MPI

from gslf_uq.arrays import Floats
from gslf_uq.flow.assembly import Stiffness
from gslf_uq.flow.sampled import MeshwiseData
from gslf_uq.meshes.dolfinx_versions import create_form
from gslf_uq.meshes.dolfinx_view import CELL_NAMES, coordinate_element
from gslf_uq.meshes.form_cache import form_cache
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import at_corners


class Forms:
    """The compiled forms of one dimension."""

    def __init__(self, dimension: int) -> None:
        cell, sides = CELL_NAMES[dimension], range(dimension + 1)
        domain = ufl.Mesh(coordinate_element(dimension))
        P1 = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 1))
        DG0 = ufl.FunctionSpace(domain, basix.ufl.element("DG", cell, 0))
        DG1 = ufl.FunctionSpace(domain, basix.ufl.element("DG", cell, 1))
        per_side = ufl.FunctionSpace(domain, basix.ufl.element("DG", cell, 1, shape=(len(sides),)))

        self.a = a = ufl.Coefficient(DG1)
        self.f = f = ufl.Coefficient(DG1)
        # A cell may have several Neumann sides: g[s] holds the data of side s, and ds(s) is it.
        self.g = g = ufl.Coefficient(per_side)
        self.u = u = ufl.Coefficient(P1)
        self.weight = weight = ufl.Coefficient(DG0)
        dx, ds, dS = (ufl.Measure(kind, domain=domain) for kind in ("dx", "ds", "dS"))

        v = ufl.TestFunction(P1)
        bilinear = a * ufl.inner(ufl.grad(ufl.TrialFunction(P1)), ufl.grad(v)) * dx
        linear = f * v * dx + sum(g[s] * v * ds(s) for s in sides)

        w, n, flux = ufl.TestFunction(DG0), ufl.FacetNormal(domain), a * ufl.grad(u)
        h = ufl.CellDiameter(domain)
        h_facet = {1: h, 2: ufl.FacetArea(domain), 3: ufl.MaxFacetEdgeLength(domain)}[dimension]
        jump = ufl.jump(flux, n) ** 2 / ufl.max_value(weight("+"), weight("-"))
        indicators = (
            h**2 / weight * (f + ufl.div(flux)) ** 2 * w * dx
            + 2 * ufl.avg(h_facet * w) * jump * dS
            + sum(h_facet / weight * (g[s] - ufl.dot(flux, n)) ** 2 * w * ds(s) for s in sides)
        )

        forms = bilinear, linear, indicators
        with form_cache(forms) as folder:
            self.bilinear, self.linear, self.indicators = (
                fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": folder})
                for form in forms
            )


@cache
def compile_forms(dimension: int) -> Forms:
    """The forms. Let one rank call this first, and the others load what it has compiled."""
    return Forms(dimension)


class BoundForms:
    """The forms, bound to one mesh and one sample's data on it."""

    def __init__(self, mesh: SimplexMesh, data: MeshwiseData) -> None:
        d = mesh.dimension
        self.view = view = mesh.view()
        self._forms = forms = compile_forms(d)
        view.mesh.topology.create_connectivity(d - 1, d)
        view.mesh.topology.create_connectivity(d, d - 1)

        cells, opposite = np.divmod(mesh.sides.of_facets[data.neumann_facets], d + 1)
        # DOLFINx numbers a side as the corner opposite, but an interval's as the corner itself.
        sides = 1 - opposite if d == 1 else opposite
        is_corner = mesh.cells[cells][:, :, None] == mesh.facets[data.neumann_facets][:, None]
        g = np.zeros((len(mesh.cells), d + 1, d + 1))
        on_facets = at_corners(data.neumann, "quadrature", d - 1)
        g[cells, :, sides] = np.einsum("fij,fj->fi", is_corner, on_facets)
        entities = np.column_stack([view.position_of_cell[cells], sides]).astype(np.int32)
        self._subdomains = {
            fem.IntegralType.exterior_facet: [
                (side, entities[sides == side].ravel()) for side in range(d + 1)
            ]
        }
        self._functions = {
            forms.a: view.cell_function(at_corners(data.coefficient, data.space, d)),
            forms.f: view.cell_function(at_corners(data.source, "quadrature", d)),
            forms.g: view.cell_function(g),
        }

    def bilinear(self) -> fem.Form:
        return create_form(self._forms.bilinear, [self.view.space] * 2, {}, self._functions)

    def linear(self) -> fem.Form:
        return create_form(self._forms.linear, [self.view.space], self._subdomains, self._functions)

    def system(self) -> tuple[Stiffness, Floats]:
        """The stiffness matrix and the load vector, on a mesh of one rank."""
        dofs = self.view.dof_of_vertex
        matrix = fem.assemble_matrix(self.bilinear()).to_scipy()
        upper = scipy.sparse.triu(matrix[dofs][:, dofs], k=1)
        ends = np.column_stack([upper.row, upper.col]).astype(np.int32)
        return Stiffness(ends, -upper.data), fem.assemble_vector(self.linear()).array[dofs]

    def indicators(self, values: Floats, weights: Floats) -> Floats:
        view, forms = self.view, self._forms
        weight = view.cell_function(weights)
        functions = self._functions | {forms.u: view.vertex_function(values), forms.weight: weight}
        space = weight.function_space
        form = create_form(forms.indicators, [space], self._subdomains, functions)
        return fem.assemble_vector(form).array[space.dofmap.list[view.position_of_cell, 0]]
