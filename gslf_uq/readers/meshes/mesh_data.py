"""A checked mesh of simplices, with its named parts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError

#: The names of the low and the high side of a box along each axis, by dimension.
BOX_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


@dataclass(frozen=True, eq=False)
class MeshData:
    """Intervals, triangles or tetrahedra in a space of their own dimension d.

    Groups may overlap and need not cover the mesh. One without a name is keyed by its number.

    Attributes:
        points: (n, d) coordinates as in the file. Every point belongs to a cell.
        cells: (m, d + 1) vertices of each cell, positively oriented.
        regions: The cells of each region, ascending.
        boundaries: (k, d) vertices of the exterior facets of each boundary.
        interior: The names of the facet groups that lie wholly inside the domain.
        inner_facets: For each group that has facets inside the domain, their vertices.
        region_numbers: The name of each region, by its number in the file.
        boundary_numbers: The same for `boundaries` and `interior`.
        cell_data: The file's arrays with a number for each cell; nan where it gives none.
        notes: Sentences for the user on what was changed or looks suspect.
    """

    points: Floats
    cells: Indices
    regions: dict[str, Indices] = field(default_factory=dict)
    boundaries: dict[str, Indices] = field(default_factory=dict)
    interior: tuple[str, ...] = ()
    region_numbers: dict[str, str] = field(default_factory=dict)
    boundary_numbers: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inner_facets: dict[str, Indices] = field(default_factory=dict)
    cell_data: dict[str, Floats] = field(default_factory=dict)


def with_notes(refusal: str, notes: Sequence[str]) -> str:
    """A refusal followed by the notes on the mesh, which may explain it."""
    return " Note on the mesh: ".join([refusal, *notes])


@contextmanager
def noting(notes: Sequence[str]) -> Iterator[None]:
    """Add the notes that have been made by then to any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(with_notes(str(error), notes)) from None
