"""A mesh with named arrays: all that the writers and pictures know of a sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A simplex mesh in d = 1, 2 or 3 dimensions, with arrays on its points and its cells.

    Args:
        points: The coordinates, shaped (n, d).
        cells: The numbers of their corners, shaped (m, d + 1), in any orientation.
        point_data: Named arrays with a number, or a vector of length d, for each point.
        cell_data: The same for each cell.
    """

    points: Floats
    cells: Indices
    point_data: dict[str, npt.NDArray[Any]] = field(default_factory=dict)
    cell_data: dict[str, npt.NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # VTK checks none of this: it crashes, or writes a file that ParaView cannot open.
        if self.points.ndim != 2 or self.dimension not in (1, 2, 3):
            raise InputError(f"points must have shape (n, 1, 2 or 3), not {self.points.shape}.")
        if self.cells.shape[1:] != (self.dimension + 1,) or not len(self.cells):
            raise InputError(
                f"cells must have shape (m, {self.dimension + 1}) with m > 0 for points in "
                f"{self.dimension}D, not {self.cells.shape}."
            )
        if self.cells.min() < 0 or self.cells.max() >= len(self.points):
            raise InputError(f"cells must number the points from 0 to {len(self.points) - 1}.")
        for place, arrays, count in (
            ("point", self.point_data, len(self.points)),
            ("cell", self.cell_data, len(self.cells)),
        ):
            for name, values in arrays.items():
                if values.shape not in ((count,), (count, self.dimension)):
                    raise InputError(
                        f"the {place} array '{name}' must have shape ({count},) or "
                        f"({count}, {self.dimension}), not {values.shape}."
                    )

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def volumes(self) -> Floats:
        """The length, area or volume of each cell."""
        corners = self.points[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        return np.abs(np.linalg.det(edges)) / math.factorial(self.dimension)


class HoleMap(NamedTuple):
    """A field on a line or on triangles. Points and holes have the coordinates named by `axes`."""

    title: str
    axes: Sequence[str]
    points: Floats
    cells: Indices | None  # None joins the points of a lattice
    mean: Floats
    deviation: Floats
    holes: Floats
    values: Floats
