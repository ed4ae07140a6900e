"""A solution of the flow equation."""

from dataclasses import dataclass

import dolfinx

from gslf_uq.arrays import Floats
from gslf_uq.flow.forms import BoundForms
from gslf_uq.flow.sampled import MeshwiseData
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
        forms: The DOLFINx forms, if they were used.
        seepage: The outflow at each corner of the river beds' facets.
        sample: Whose solution it is. Particles read their porosity from it.
    """

    mesh: SimplexMesh
    data: MeshwiseData
    values: Floats
    reactions: Floats
    forms: BoundForms | None = None
    seepage: Floats | None = None
    sample: Sample | None = None

    def darcy_flux(self) -> Floats:
        return -self.data.conductivity * self.mesh.gradients(self.values)

    def functions(self) -> tuple[dolfinx.fem.Function, dolfinx.fem.Function]:
        """u and a in DOLFINx, on a mesh in the user's coordinates."""
        mesh, data = self.mesh, self.data
        shifted = mesh.origin.any()
        view = (
            DolfinxView.of_arrays(mesh.points + mesh.origin, mesh.cells) if shifted else mesh.view()
        )
        a = data.cell_means
        if data.space != "DG0":
            a = at_corners(data.coefficient, data.space, mesh.dimension)
        return view.vertex_function(self.values), view.cell_function(a)

    # On one rank nothing is shared. A distributed solution overrides these two.

    def gather[T](self, value: T) -> list[T]:
        """The value of every rank that holds a part of the mesh."""
        return [value]

    def add_shared(self, values: Floats) -> Floats:
        """Vertex values, summed over the ranks that share each vertex."""
        return values
