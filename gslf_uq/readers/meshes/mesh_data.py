"""A checked mesh of simplices, with its named parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gslf_uq.arrays import Floats, Indices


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
    """A refusal ends the run before the notes are shown, and they may be what explains it."""
    return " Note on the mesh: ".join([refusal, *notes])
