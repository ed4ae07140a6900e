"""A sample as a DOLFINx function, for use in a form of one's own."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import get_args

import basix.ufl
import dolfinx
import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Space
from gslf_uq.coefficients.fitted import FittedMesh
from gslf_uq.errors import InputError, unknown


class Coefficient(dolfinx.fem.Function):
    """A DOLFINx function that takes one sample after another, so that forms are compiled once.

    Args:
        mesh: Any DOLFINx mesh, also a distributed one.
        space: "DG0" (cell midpoints), "P1" (vertices) or "quadrature".
        degree: Of the quadrature rule. Integrals that hold this function use the same rule.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, space: Space = "DG0", degree: int = 2) -> None:
        if space not in get_args(Space):
            raise InputError(unknown("coefficient space", str(space), get_args(Space)))
        element = _element(mesh.basix_cell(), space, degree)
        super().__init__(dolfinx.fem.functionspace(mesh, element), name="coefficient")
        self._space = space

    @cached_property
    def _x_of_dofs(self) -> Floats:
        return np.ascontiguousarray(self.function_space.tabulate_dof_coordinates().T)

    def assign(self, sample: Callable[[Floats], Floats]) -> None:
        """Interpolate a function of points.

        Args:
            sample: Takes x of shape (3, n). If it is a path that the mesh was fitted to, each cell
                takes the value on its own side of the jumps, unless the space is "P1".
        """
        mesh = self.function_space.mesh
        if isinstance(mesh, FittedMesh) and self._space != "P1":
            for path, values in mesh.cell_values:
                if path is sample:
                    self.x.array[self.function_space.dofmap.list] = values[:, None]
                    return
        values = np.broadcast_to(sample(self._x_of_dofs), self.x.array.shape)
        if not np.isfinite(values).all():
            position = self._x_of_dofs[:, np.argmin(np.isfinite(values))]
            raise InputError(f"the sample is not finite at {position.tolist()}")
        self.x.array[:] = values


@cache
def _element(cell: basix.CellType, space: Space, degree: int) -> basix.ufl._ElementBase:
    if space == "quadrature":
        return basix.ufl.quadrature_element(cell, degree=degree)
    return basix.ufl.element("Lagrange", cell, int(space[-1]), discontinuous=space == "DG0")
