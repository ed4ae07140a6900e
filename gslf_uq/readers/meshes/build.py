"""From a file's elements, whatever its format, to a checked mesh of simplices."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import geometry, outline, splitting, topology
from gslf_uq.readers.meshes.mesh_data import MeshData, with_notes
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape, check_count
from gslf_uq.readers.meshes.seams import Slits, check_seams

_SIMPLICES = Shape.POINT, Shape.INTERVAL, Shape.TRIANGLE, Shape.TETRAHEDRON
_SPLIT = {
    Shape.HEXAHEDRON: "a hexahedron into six",
    Shape.PRISM: "a prism into three",
    Shape.PYRAMID: "a pyramid into two",
}


def build_mesh(raw: RawMesh, slits: Slits = False) -> MeshData:
    """Take the elements of the highest dimension as cells, and those one below as facets."""
    notes = list(raw.notes)
    try:
        return _build(raw, slits, notes)
    except InputError as error:
        raise InputError(with_notes(str(error), notes)) from None


def _build(raw: RawMesh, slits: Slits, notes: list[str]) -> MeshData:
    """Adds to `notes` as it goes, so that a refusal has those made so far."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dimension = max((block.shape.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("it has no cells.")
    cell_blocks = [block for block in blocks if block.shape.dimension == dimension]
    notes += _note_shapes(cell_blocks)

    used = np.zeros(len(raw.points), bool)
    for block in cell_blocks:
        used[block.nodes[:, : block.shape.corners]] = True
    # All unused nodes share one index past the end, so that their facets match no cell.
    renumber = np.where(used, np.cumsum(used) - 1, used.sum()).astype(np.int32)
    points, axis_notes = geometry.drop_constant_axes(raw.points[used], dimension)
    notes += axis_notes

    ranks = _ranks(cell_blocks, renumber, points)
    listed, cell_groups, data = _join(cell_blocks, renumber, points, dimension, ranks)
    if not len(listed):
        raise InputError("all its cells are degenerate, with corners that repeat.")
    cells, new_index = topology.merge_repeats(listed)
    check_count(len(cells), "cells")
    cells = geometry.orient(points, cells)
    regions, region_numbers = _by_name(cell_groups, raw.names, dimension)

    shapes = [_SIMPLICES[dimension - 1], *[Shape.QUADRILATERAL] * (ranks is not None)]
    facet_blocks = [block for block in blocks if block.shape in shapes and block.groups]
    facets, facet_groups, _ = _join(facet_blocks, renumber, points, dimension - 1, ranks)
    facet_groups, facet_numbers = _by_name(facet_groups, raw.names, dimension - 1)
    exterior, facet_cells, neighbours = topology.count_neighbours(points, cells, facets)
    boundaries, interior, facet_notes = _sort_facet_groups(facet_groups, facets, neighbours)
    notes += [*facet_notes, *_note_empty_groups(raw, dimension, region_numbers, facet_numbers)]
    marks = outline.box_sides(points) if raw.names_sides else {}
    for name, nodes in raw.marks.items():
        marks[name] = np.isin(np.arange(len(points)), renumber[nodes])
    for name, between in outline.facets_between(exterior, marks).items():
        if name not in facet_groups:
            boundaries[name] = between

    mesh = MeshData(
        points=points,
        cells=cells,
        regions={name: _distinct(new_index[rows]) for name, rows in regions.items()},
        boundaries=boundaries,
        interior=interior,
        inner_facets={
            name: topology.merge_repeats(facets[inside])[0]
            for name, rows in facet_groups.items()
            if len(inside := rows[neighbours[rows] == 2])
        },
        cell_data={name: _on_cells(values, new_index) for name, values in data.items()},
        region_numbers=region_numbers,
        boundary_numbers={
            number: name
            for number, name in facet_numbers.items()
            if name in boundaries or name in interior
        },
    )
    notes += check_seams(mesh, exterior, facet_cells, slits)
    return replace(mesh, notes=(*notes, *topology.note_separate_parts(points, cells)))


def _note_shapes(blocks: list[Block]) -> list[str]:
    notes, shapes = [], {block.shape for block in blocks}
    if any(block.nodes.shape[1] > block.shape.corners for block in blocks):
        notes.append("Only the corner nodes of higher-order cells are used, so edges are straight.")
    if Shape.QUADRILATERAL in shapes:
        notes.append("The quadrilaterals are split into two triangles each.")
    if split := [words for shape, words in _SPLIT.items() if shape in shapes]:
        notes.append(f"The cells are split into tetrahedra: {', '.join(split)}.")
    return notes


def _join(
    blocks: list[Block], renumber: Indices, points: Floats, dimension: int, ranks: Indices | None
) -> tuple[Indices, dict[str, Indices], dict[str, Floats]]:
    """The simplices of all blocks in one array, the rows of each group, and the rows' data."""
    simplices = [np.empty((0, dimension + 1), np.int32)]
    groups: dict[str, list[Indices]] = defaultdict(list)
    data: dict[str, list[Floats]] = {name: [] for block in blocks for name in block.data}
    offset = 0
    for block in blocks:
        corners = renumber[block.nodes[:, : block.shape.corners]]
        corners, source = _split(block.shape, corners, points, ranks)
        for number, rows in block.groups.items():
            pieces = rows if block.shape in _SIMPLICES else np.flatnonzero(np.isin(source, rows))
            groups[number].append(offset + pieces)
        for name, parts in data.items():
            parts.append(block.data.get(name, np.full(len(block.nodes), np.nan))[source])
        simplices.append(corners)
        offset += len(corners)
    return np.concatenate(simplices), _concatenated(groups), _concatenated(data)


def _concatenated(lists: dict[str, list[np.ndarray]]) -> dict[str, np.ndarray]:
    return {key: np.concatenate(parts) for key, parts in lists.items()}


def _split(
    shape: Shape, corners: Indices, points: Floats, ranks: Indices | None
) -> tuple[Indices, Indices]:
    """The simplices of some elements, and the element of each."""
    if shape in _SIMPLICES:
        return corners, np.arange(len(corners))
    if ranks is None:
        return geometry.split_quadrilaterals(points, corners), np.arange(len(corners)).repeat(2)
    if shape is Shape.QUADRILATERAL:
        return splitting.split_faces(corners, ranks)
    return splitting.split_solids(shape, corners, ranks)


def _ranks(blocks: list[Block], renumber: Indices, points: Floats) -> Indices | None:
    """What decides the diagonals, if there are solids to split. Unused nodes come last."""
    solids = [renumber[b.nodes[:, : b.shape.corners]] for b in blocks if b.shape in _SPLIT]
    return np.append(splitting.ranks_of(points, solids), len(points)) if solids else None


def _on_cells(values: Floats, new_index: Indices) -> Floats:
    """Of a cell that is listed several times, one listing may have a value."""
    merged, given = np.full(new_index.max() + 1, np.nan), ~np.isnan(values)
    merged[new_index[given]] = values[given]
    return merged


def _by_name(
    groups: dict[str, Indices], names: dict[tuple[int, str], str], dimension: int
) -> tuple[dict[str, Indices], dict[str, str]]:
    """Key the groups by name, joining those that share one, and give the name of each number."""
    numbers = sorted(groups, key=lambda number: (len(number), number))
    given = {number: names.get((dimension, number), "") for number in numbers}
    taken = set(given.values())
    name_of, parts = {}, defaultdict(list)
    for number, name in given.items():
        if not name and number in taken:
            raise InputError(
                f"'{number}' is the name of one group and the number of another. Name them both."
            )
        name_of[number] = name or number
        parts[name or number].append(groups[number])
    return {name: np.concatenate(rows) for name, rows in parts.items()}, name_of


def _distinct(indices: Indices) -> Indices:
    ascending = np.sort(indices).astype(np.int32)
    return ascending[np.diff(ascending, prepend=-1) > 0]


def _sort_facet_groups(
    groups: dict[str, Indices], facets: Indices, neighbours: Indices
) -> tuple[dict[str, Indices], tuple[str, ...], list[str]]:
    """Tell boundaries from groups inside the domain, by the number of cells at each facet."""
    boundaries, interior, notes = {}, [], []
    for name, rows in groups.items():
        stray, outside, inside = (rows[neighbours[rows] == count] for count in range(3))
        if len(outside):
            boundaries[name] = topology.merge_repeats(facets[outside])[0]
            if len(inside):
                notes.append(
                    f"Boundary '{name}' has {len(inside)} facet(s) inside the domain, which are "
                    "left out of it unless it is a river bed (robin)."
                )
        elif len(inside):
            interior.append(name)
        if len(stray):
            notes.append(
                f"{len(stray)} of the {len(rows)} facets of '{name}' belong to no cell and are "
                "left out."
            )
    return boundaries, tuple(interior), notes


def _note_empty_groups(
    raw: RawMesh, dimension: int, regions: dict[str, str], facets: dict[str, str]
) -> list[str]:
    filled = {dimension: regions, dimension - 1: facets}
    empty = [
        f"'{name}'"
        for (group_dimension, number), name in raw.names.items()
        if group_dimension >= dimension - 1 and number not in filled.get(group_dimension, ())
    ]
    if not empty:
        return []
    return [
        f"These groups have a name but no elements: {', '.join(empty)}. "
        "(In MSH 2.2, Mesh.SaveAll empties all groups; MSH 4.1 keeps them.)"
    ]
