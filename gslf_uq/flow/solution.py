"""A solution of the flow equation."""

from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.flow.assembly import moments
from gslf_uq.flow.data import FlowData
from gslf_uq.meshes.dolfinx_view import DolfinxView
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import at_corners
from gslf_uq.meshes.sample import Sample


@dataclass(frozen=True, eq=False)
class Solution:
    """A finite element solution, with the data that gave it.

    Attributes:
        values: u at the vertices.
        reactions: ∫ a n·∇u φ over the Dirichlet boundary, for each basis function φ.
        seepage: The outflow at each corner of the river beds' facets.
        sample: The sample that was solved. Particles read their porosity from it.
    """

    mesh: SimplexMesh
    data: FlowData
    values: Floats
    reactions: Floats
    seepage: Floats | None = None
    sample: Sample | None = None

    def darcy_flux(self) -> Floats:
        """Compute the Darcy flux.

        Returns:
            The mean of −a∇u on each cell, shaped (cells, d).
        """
        return -self.data.conductivity * self.mesh.gradients(self.values)

    def functions(self) -> tuple[dolfinx.fem.Function, dolfinx.fem.Function]:
        """Convert to DOLFINx functions, on a mesh in the user's coordinates.

        Returns:
            The head u and the coefficient a, which is the geometric mean of any axes.
        """
        mesh, data, a = self.mesh, self.data, self.data.cell_means
        points = mesh.points + mesh.origin
        view = DolfinxView.of_arrays(points, mesh.cells) if mesh.origin.any() else mesh.view()
        if data.space != "DG0":
            a = at_corners(np.exp(np.log(data.axes).mean(axis=0)), data.space, mesh.dimension)
        return view.vertex_function(self.values), view.cell_function(a)

    @cached_property
    def natural_outflow(self) -> Floats:
        """The outflow at each corner of each facet, by Neumann data and river beds."""
        mesh, data, given = self.mesh, self.data, self.data.neumann_facets
        outflow = np.zeros(mesh.facets.shape)
        outflow[given] = -moments(mesh.facet_areas[given], data.neumann, mesh.dimension)
        if data.bed is not None:
            outflow[data.bed.facets] = self.seepage
        return outflow

    # On one rank nothing is shared. A distributed solution overrides these two.

    def gather[T](self, value: T) -> list[T]:
        """The value of every rank that holds a part of the mesh."""
        return [value]

    def add_shared(self, values: Floats) -> Floats:
        """Vertex values, summed over the ranks that share each vertex."""
        return values
