"""The DOLFINx mesh that a user's function gets, and functions on it to and from arrays."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import basix
import dolfinx
import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Space
from gslf_uq.coefficients.coefficient import Coefficient
from gslf_uq.coefficients.values import sharp_source
from gslf_uq.meshes.dolfinx_versions import interpolation_points
from gslf_uq.meshes.dolfinx_view import DolfinxView, facets_of_sides
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.norms.polynomial import Polynomials
from gslf_uq.meshes.rules import at_corners, rule
from gslf_uq.meshes.sample import SharpLoad, Sites

type Function = dolfinx.fem.Function


class UserMesh:
    """A mesh in the user's coordinates. Arrays are in our numbering, functions in DOLFINx's."""

    def __init__(self, ours: SimplexMesh) -> None:
        self.ours = ours
        if "user" not in ours.cache:
            view = DolfinxView.of_arrays(ours.points + ours.origin, ours.cells, sort=False)
            ours.cache["user"] = view, view.mesh.geometry.x.copy()
        self._view, self._x = ours.cache["user"]
        self.mesh: dolfinx.mesh.Mesh = self._view.mesh
        self.mesh.geometry.x[:] = self._x  # the last sample may have moved it

    @property
    def has_moved(self) -> bool:
        return not np.array_equal(self.mesh.geometry.x, self._x)

    def in_its_order(self, per_cell: np.ndarray) -> np.ndarray:
        return per_cell[self._view.cell_order]

    def facet_numbers(self) -> Indices:
        """DOLFINx's number of each of our boundary facets."""
        ours = self.ours
        if "user facets" not in ours.cache:
            table = facets_of_sides(self.mesh)[self._view.position_of_cell]
            ours.cache["user facets"] = table.ravel()[ours.sides.of_facets]
        return ours.cache["user facets"]

    def coefficient(
        self, values: Callable[[Sites], Floats], space: Space, degree: int, sharp: SharpLoad | None
    ) -> Coefficient:
        """Interpolate a datum. A `sharp` load is projected, so each cell has its exact integral."""
        function, ours = Coefficient(self.mesh, space, degree), self.ours
        dofs, array = function.function_space.dofmap.list, function.x.array
        if space == "P1":
            array[dofs] = values(ours.vertex_sites)[self._view.cells]
            return function
        weights = rule(space, ours.dimension)
        if space == "quadrature":
            points = interpolation_points(function.function_space)
            weights = np.column_stack([1 - points.sum(axis=1), points])
        if sharp:
            table = at_corners(sharp_source(sharp, ours), "quadrature", ours.dimension) @ weights.T
        else:
            table = values(ours.sites_at(weights)).reshape(len(ours.cells), -1)
        array[dofs] = self.in_its_order(table)
        return function

    def value_at(self, function: Function, position: Floats) -> Floats:
        cell, _ = locate(self.ours, position)
        cells = np.flatnonzero(self._view.cell_order == cell).astype(np.int32)
        values = function.eval(np.pad(position, (0, 3 - len(position)))[None], cells)
        return np.reshape(values, function.ufl_shape)

    def arrays(self, name: str, function: Function) -> Iterator[tuple[str, bool, Floats]]:
        """Scalars and vectors for ParaView, each with whether it lies on cells or on vertices."""
        element, d = function.function_space.ufl_element(), self.ours.dimension
        if element.is_mixed:
            for k in range(element.num_sub_elements):
                yield from self.arrays(f"{name}_{k}", function.sub(k).collapse())
            return
        shape, is_nodal = function.ufl_shape, _is_nodal(function)
        if on_points := is_nodal and not element.discontinuous:
            layout = function.function_space.dofmap.dof_layout
            corners = [layout.entity_dofs(0, k)[0] for k in range(d + 1)]
            dofs = np.empty(len(self.ours.points), np.int32)
            dofs[self._view.cells] = function.function_space.dofmap.list[:, corners]
            table = _blocks(function)[dofs]
        elif element.is_quadrature or (is_nodal and element.embedded_superdegree == 0):
            table = self._by_cell(function).mean(axis=1)
        else:
            table = self._by_cell(self._discontinuous(function, 0))[:, 0]
        if table.shape[1] == 1 or shape == (d,):
            yield name, not on_points, table[:, 0] if table.shape[1] == 1 else table
            return
        places = [*product(*("xyz"[:n] if n <= 3 else map(str, range(n)) for n in shape))]
        if len(places) != table.shape[1]:  # a symmetric tensor at quadrature points
            places = [(str(k),) for k in range(table.shape[1])]
        for place, column in zip(places, table.T, strict=True):
            yield f"{name}_{''.join(place)}", not on_points, column

    def polynomials(self, function: Function) -> Polynomials:
        return Polynomials.of(function, self.ours, self._view.cell_order)

    def _discontinuous(self, function: Function, degree: int) -> Function:
        element = dolfinx.fem.ElementMetaData("DG", degree, function.ufl_shape or None)
        broken = dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, element))
        broken.interpolate(function)
        return broken

    def _by_cell(self, function: Function) -> Floats:
        """A function's degrees of freedom, shaped cells × nodes × components."""
        dofs = function.function_space.dofmap.list
        table = np.empty((*dofs.shape, function.function_space.dofmap.bs))
        table[self._view.cell_order] = _blocks(function)[dofs]
        return table


def _blocks(function: Function) -> Floats:
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _is_nodal(function: Function) -> bool:
    """Whether it is a Lagrange function whose degrees of freedom are values of its components."""
    space = function.function_space
    element = space.ufl_element()
    return (
        element.element_family == basix.ElementFamily.P
        and element.lagrange_variant not in _MODAL
        and space.dofmap.bs == math.prod(function.ufl_shape)
    )


_MODAL = basix.LagrangeVariant.legendre, basix.LagrangeVariant.bernstein
