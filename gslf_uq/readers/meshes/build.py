"""From a file's elements, whatever its format, to a checked mesh of simplices."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import geometry, splitting, topology
from gslf_uq.readers.meshes.mesh_data import BOX_SIDES, MeshData, noting
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape, check_count
from gslf_uq.readers.meshes.seams import Slits, check_seams

_SPLIT = {
    Shape.HEXAHEDRON: "a hexahedron into six",
    Shape.PRISM: "a prism into three",
    Shape.PYRAMID: "a pyramid into two",
}


def build_mesh(raw: RawMesh, slits: Slits = False) -> MeshData:
    """Take the elements of the highest dimension as cells, and those one below as facets."""
    with noting(notes := list(raw.notes)):
        if not (dimension := raw.dimension):
            raise InputError("it has no cells.")
        blocks = [block for block in raw.blocks if len(block.nodes)]
        cell_blocks = [block for block in blocks if block.shape.dimension == dimension]
        notes += _note_shapes(cell_blocks)

        used = np.zeros(len(raw.points), bool)
        for block in cell_blocks:
            used[block.corners] = True
        # All unused nodes share one index past the end, so that their facets match no cell.
        renumber = np.where(used, np.cumsum(used) - 1, used.sum()).astype(np.int32)
        points, axis_notes = geometry.drop_constant_axes(raw.points[used], dimension)
        notes += axis_notes
        ranks = np.arange(len(points) + 1)
        if solids := [renumber[block.corners] for block in cell_blocks if block.shape in _SPLIT]:
            ranks[:-1] = splitting.ranks_of(points, solids)

        listed, numbered, data = _simplices(cell_blocks, dimension, renumber, points, ranks)
        if not len(listed):
            raise InputError("all its cells are degenerate, with corners that repeat.")
        cells, new_index = topology.merge_repeats(listed)
        check_count(len(cells), "cells")
        cells = geometry.orient(points, cells)
        regions, region_numbers = _by_name(numbered, raw.names, dimension)

        blocks = [b for b in blocks if b.shape.dimension == dimension - 1 and b.groups]
        blocks = [block for block in blocks if block.shape.is_simplex or solids]
        facets, numbered, _ = _simplices(blocks, dimension - 1, renumber, points, ranks)
        groups, numbers = _by_name(numbered, raw.names, dimension - 1)
        exterior, facet_cells, neighbours = topology.count_neighbours(points, cells, facets)
        boundaries, inner_facets = _sort_facet_groups(groups, facets, neighbours, notes)
        notes += _note_empty_groups(raw, {dimension: region_numbers, dimension - 1: numbers})
        marks = _box_sides(points) if raw.names_sides else {}
        for name, nodes in raw.marks.items():
            marks[name] = np.isin(np.arange(len(points)), renumber[nodes])
        for name, is_marked in marks.items():
            if name not in groups and len(between := exterior[is_marked[exterior].all(axis=1)]):
                boundaries[name] = between

        mesh = MeshData(
            points=points,
            cells=cells,
            regions={name: _distinct(new_index[rows]) for name, rows in regions.items()},
            boundaries=boundaries,
            interior=tuple(name for name in inner_facets if name not in boundaries),
            inner_facets=inner_facets,
            cell_data={name: _on_cells(values, new_index) for name, values in data.items()},
            region_numbers=region_numbers,
            boundary_numbers={k: n for k, n in numbers.items() if n in boundaries | inner_facets},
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


def _simplices(
    blocks: list[Block], dimension: int, renumber: Indices, points: Floats, ranks: Indices
) -> tuple[Indices, list[tuple[str, Indices]], dict[str, Floats]]:
    """The simplices of all blocks in one array, the groups' rows in each block, and the data."""
    simplices, groups, offset = [np.empty((0, dimension + 1), np.int32)], [], 0
    data = {name: list[Floats]() for block in blocks for name in block.data}
    for block in blocks:
        corners, source = splitting.split(block.shape, renumber[block.corners], points, ranks)
        for number, rows in block.groups.items():
            pieces = rows if block.shape.is_simplex else np.flatnonzero(np.isin(source, rows))
            groups.append((number, offset + pieces))
        for name, parts in data.items():
            parts.append(block.data.get(name, np.full(len(block.nodes), np.nan))[source])
        simplices.append(corners)
        offset += len(corners)
    return np.concatenate(simplices), groups, {k: np.concatenate(x) for k, x in data.items()}


def _box_sides(points: Floats) -> dict[str, Mask]:
    """The nodes on each side of the box around the points."""
    # Coordinates are often stored in single precision.
    slack = 1e-6 * np.ptp(points, axis=0) + geometry.coincidence(points)
    ends = points.min(axis=0), points.max(axis=0)
    return {
        name: abs(points[:, axis] - ends[end][axis]) <= slack[axis]
        for axis, names in enumerate(BOX_SIDES[points.shape[1]])
        for end, name in enumerate(names)
    }


def _on_cells(values: Floats, new_index: Indices) -> Floats:
    """The value of each distinct cell, from any of its listings that has one."""
    merged, given = np.full(new_index.max() + 1, np.nan), ~np.isnan(values)
    merged[new_index[given]] = values[given]
    return merged


def _by_name(
    groups: list[tuple[str, Indices]], names: dict[tuple[int, str], str], dimension: int
) -> tuple[dict[str, Indices], dict[str, str]]:
    """Key the groups by name, joining those that share one, and give the name of each number."""
    groups = sorted(groups, key=lambda group: (len(group[0]), group[0]))
    taken = {names.get((dimension, number)) for number, _ in groups}
    name_of, parts = {}, defaultdict(list)
    for number, rows in groups:
        if not (name := names.get((dimension, number))) and number in taken:
            raise InputError(
                f"'{number}' is the name of one group and the number of another. Name them both."
            )
        name_of[number] = name or number
        parts[name or number].append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}, name_of


def _distinct(indices: Indices) -> Indices:
    ascending = np.sort(indices).astype(np.int32)
    return ascending[np.diff(ascending, prepend=-1) > 0]


def _sort_facet_groups(
    groups: dict[str, Indices], facets: Indices, neighbours: Indices, notes: list[str]
) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """The groups' facets on the surface and inside the domain, by the number of cells at each."""
    outer, inner = dict[str, Indices](), dict[str, Indices]()
    for name, rows in groups.items():
        stray, outside, inside = (rows[neighbours[rows] == count] for count in range(3))
        for found, own in (outer, outside), (inner, inside):
            if len(own):
                found[name] = topology.merge_repeats(facets[own])[0]
        if len(outside) and len(inside):
            notes.append(
                f"Boundary '{name}' has {len(inside)} facet(s) inside the domain, which are "
                "left out of it unless it is a river bed (robin)."
            )
        if len(stray):
            notes.append(
                f"{len(stray)} of the {len(rows)} facets of '{name}' belong to no cell and are "
                "left out."
            )
    return outer, inner


def _note_empty_groups(raw: RawMesh, filled: dict[int, dict[str, str]]) -> list[str]:
    empty = [
        f"'{name}'"
        for (dimension, number), name in raw.names.items()
        if dimension >= min(filled) and number not in filled.get(dimension, ())
    ]
    if not empty:
        return []
    return [
        f"These groups have a name but no elements: {', '.join(empty)}. "
        "(In MSH 2.2, Mesh.SaveAll empties all groups; MSH 4.1 keeps them.)"
    ]
