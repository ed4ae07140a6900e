"""A simplex mesh as DOLFINx holds it, and the maps between the two numberings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import dolfinx_versions

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


@cache
def coordinate_element(dimension: int) -> basix.ufl._ElementBase:
    return basix.ufl.element("Lagrange", CELL_NAMES[dimension], 1, shape=(dimension,))


def create_mesh(points: Floats, cells: Indices, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    domain = ufl.Mesh(coordinate_element(points.shape[1]))
    return dolfinx_versions.create_mesh(comm, cells, domain, points)


def facets_of_sides(mesh: dolfinx.mesh.Mesh) -> Indices:
    """DOLFINx's number of the facet opposite each corner of each cell."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_connectivity(d, d - 1)
    topology.create_connectivity(d - 1, d)
    facets = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)
    # DOLFINx numbers a side as the corner opposite, but an interval's as the corner itself.
    return facets[:, ::-1] if d == 1 else facets


@dataclass(frozen=True, eq=False)
class DolfinxView:
    """A DOLFINx mesh whose cell i is cell `cell_order[i]` of the arrays, with `cells[i]`."""

    mesh: dolfinx.mesh.Mesh
    cell_order: Indices
    cells: Indices

    @classmethod
    def of_arrays(cls, points: Floats, cells: Indices, sort: bool = True) -> "DolfinxView":
        """Build the DOLFINx mesh. One that is to be refined must be sorted."""
        domain = ufl.Mesh(coordinate_element(points.shape[1]))
        make = (
            partial(dolfinx_versions.create_mesh, MPI.COMM_SELF)
            if sort
            else dolfinx_versions.mesh_as_numbered
        )
        mesh = make(cells, domain, points)
        order = np.array(mesh.topology.original_cell_index)
        return cls(mesh, order, cells[order])

    @cached_property
    def space(self) -> dolfinx.fem.FunctionSpace:
        """The P1 space."""
        return dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))

    @cached_property
    def dof_of_vertex(self) -> Indices:
        dofs = np.empty(len(self.mesh.geometry.x), np.int32)
        dofs[self.cells] = self.space.dofmap.list
        return dofs

    @cached_property
    def position_of_cell(self) -> Indices:
        return np.argsort(self.cell_order).astype(np.int32)

    @cached_property
    def _space_of(self) -> Callable[[dolfinx.fem.ElementMetaData], dolfinx.fem.FunctionSpace]:
        return cache(partial(dolfinx.fem.functionspace, self.mesh))

    def vertex_function(self, values: Floats) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.space)
        function.x.array[self.dof_of_vertex] = values
        return function

    def cell_function(self, values: Floats) -> dolfinx.fem.Function:
        """A DG0 function from a value per cell, or DG1 from values per cell and corner.

        A third axis makes the DG1 function vector-valued.
        """
        element = dolfinx.fem.ElementMetaData("DG", int(values.ndim > 1), values.shape[2:] or None)
        function = dolfinx.fem.Function(self._space_of(element))
        dofs = function.function_space.dofmap.list.reshape(values.shape[:2])
        function.x.array.reshape(-1, *values.shape[2:])[dofs] = values[self.cell_order]
        return function
