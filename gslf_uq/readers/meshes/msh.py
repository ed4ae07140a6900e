"""Gmsh's MSH 2.2 and 4.1, read without gmsh, which would run a foreign file as a script."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.msh_data import NUMBERS, with_element_data
from gslf_uq.readers.meshes.msh_sections import MshFile, Numbers, physical_names, whole
from gslf_uq.readers.meshes.partitions import Partitions
from gslf_uq.readers.meshes.raw import (
    Block,
    RawMesh,
    Shape,
    leading_records,
    read_bytes,
    rows_by_tag,
)

# The nodes of each of gmsh's element types, complete and incomplete, up to order 5.
_NODES_BY_TYPE = {
    Shape.POINT: {15: 1},
    Shape.INTERVAL: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    Shape.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Shape.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    Shape.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    Shape.HEXAHEDRON: {5: 8, 12: 27, 17: 20},
    Shape.PRISM: {6: 6, 13: 18, 18: 15},
    Shape.PYRAMID: {7: 5, 14: 14, 19: 13},
}

_PERIODIC = (
    "The mesh's periodic links are ignored: linked boundaries are ordinary ones, with no flow "
    "unless the study gives them a condition."
)

type _Groups = dict[tuple[int, int], Indices]


def read_msh(path: Path) -> RawMesh:
    """Parse a .msh file."""
    file = MshFile(read_bytes(path))
    modern = file.version == "4.1"
    names: dict[tuple[int, str], str] = {}
    groups: _Groups = {}
    nodes: list[tuple[Indices, Floats]] = []
    blocks: list[Block] = []
    partitions = Partitions()
    notes, data = [], []
    for section, body in file.sections():
        if section == "PhysicalNames":
            names |= physical_names(body)
        elif section in ("Entities", "PartitionedEntities") and modern:
            groups |= _entities(file.numbers(body), None if section == "Entities" else partitions)
        elif section == "Nodes":
            nodes += _nodes_4(file, body) if modern else [_nodes_2(file, body)]
        elif section == "Elements" and modern:
            blocks += _elements_4(file, body, groups, partitions)
        elif section == "Elements":
            blocks += _elements_2(file, body, partitions)
        elif section == "ElementData":
            data.append(body)
        elif section == "Periodic" and _has_links(file, body):
            notes.append(_PERIODIC)
        elif section == "ParametricNodes":
            raise InputError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
    if not nodes or not blocks:
        raise InputError("it has no nodes or no elements: it is truncated, or was saved unmeshed.")
    numbers, points = zip(*nodes, strict=True)
    notes += partitions.check(path, groups)
    blocks = with_element_data(_renumber(blocks, np.concatenate(numbers)), file, data, notes)
    return RawMesh(np.concatenate(points), blocks, names, tuple(notes))


def _has_links(file: MshFile, body: bytes) -> bool:
    if file.binary and file.version == "4.1":
        return file.numbers(body).size() > 0
    return body.split(maxsplit=1)[:1] not in ([], [b"0"])


def _element_type(code: int) -> tuple[Shape, int]:
    for shape, nodes in _NODES_BY_TYPE.items():
        if code in nodes:
            return shape, nodes[code]
    raise InputError(f"gmsh's element type {code} is not supported. Save first-order elements.")


def _entities(numbers: Numbers, partitions: Partitions | None) -> _Groups:
    """The physical groups of each entity, by the entity's dimension and number."""
    if partitions:
        partitions.count = numbers.size()
        numbers.ints(2 * numbers.size())  # ghost entities
    groups = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            entity, parent_dimension = int(numbers.ints(1)[0]), dimension
            if partitions:
                parent_dimension = numbers.ints(2)[0]
                partitions.of_entity[dimension, entity] = set(numbers.ints(numbers.size()).tolist())
            numbers.floats(6 if dimension else 3)  # bounding box
            physical = abs(numbers.ints(numbers.size()))  # the sign is an orientation
            if dimension:
                numbers.ints(numbers.size())  # bounding entities
            if parent_dimension == dimension:  # else it is a seam between partitions
                groups[dimension, entity] = physical
    return groups


def _nodes_4(file: MshFile, body: bytes) -> list[tuple[Indices, Floats]]:
    total = file.announced(body, "nodes")
    numbers = file.numbers(body)
    nodes = []
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, parametric = numbers.ints(3).tolist()
        count = numbers.size()
        width = 3 + min(abs(dimension), 3) * bool(parametric)
        tags = numbers.sizes(count)
        nodes.append((tags, numbers.floats(count * width).reshape(count, width)[:, :3]))
    numbers.finish()
    _check_total(sum(len(tags) for tags, _ in nodes), total, "nodes")
    return nodes


def _elements_4(file: MshFile, body: bytes, groups: _Groups, partitions: Partitions) -> list[Block]:
    total = file.announced(body, "elements")
    numbers = file.numbers(body, np.int64)
    blocks = []
    for _ in range(numbers.sizes(4)[0]):
        dimension, entity, code = numbers.ints(3).tolist()
        count = numbers.size()
        shape, size = _element_type(code)
        rows = numbers.sizes(count * (1 + size)).reshape(count, 1 + size)
        if count:
            partitions.filled.add((dimension, entity))
        physical = map(str, groups.get((dimension, entity), ()))
        members = dict.fromkeys(physical, np.arange(count))
        blocks.append(Block(shape, rows[:, 1:], members, {NUMBERS: rows[:, 0].astype(float)}))
    numbers.finish()
    _check_total(sum(len(block.nodes) for block in blocks), total, "elements")
    return blocks


def _nodes_2(file: MshFile, body: bytes) -> tuple[Indices, Floats]:
    count = file.announced(body, "nodes")
    numbers = file.numbers(body.lstrip().partition(b"\n")[2])
    if file.binary:
        records = numbers.take(count, np.dtype([("tag", "i4"), ("point", "f8", 3)]))
        tags, points = records["tag"], records["point"]
    else:
        rows = numbers.floats(4 * count).reshape(count, 4)
        tags, points = rows[:, 0], rows[:, 1:]
    numbers.finish()
    return whole(tags), points.astype(np.float64)


def _elements_2(file: MshFile, body: bytes, partitions: Partitions) -> list[Block]:
    total = file.announced(body, "elements")
    values = file.numbers(body.lstrip().partition(b"\n")[2], np.int64).remaining_ints()
    runs = defaultdict(list)
    while len(values) >= 3:
        # Either way a row ends with the element's tags, the physical one first, and its nodes.
        if file.binary:
            code, count, tags = values[:3].tolist()
            width = 1 + tags + _element_type(code)[1]
            records = leading_records(values, 3 + count * width if count > 0 else 0, slice(0, 3))
        else:
            code, tags = values[1:3].tolist()
            width = 3 + tags + _element_type(code)[1]
            records = leading_records(values, width, slice(1, 3))
        if tags < 0:
            raise InputError(f"the file is damaged: an element has {tags} tags.")
        runs[code, tags].append(records[:, 3:].reshape(-1, width) if file.binary else records)
        values = values[records.size :]
    blocks = []
    for (code, tags), parts in runs.items():
        shape, size = _element_type(code)
        rows = np.concatenate(parts)
        groups = rows_by_tag(abs(rows[:, -size - tags])) if tags else {}
        groups.pop("0", None)
        if tags > 3:  # the group, the entity, the number of partitions, and those
            listed = rows[rows[:, -size - tags + 2] == tags - 3, -size - tags + 3 : -size]
            partitions.tagged |= set(np.unique(listed).tolist()) - {0}
        blocks.append(Block(shape, rows[:, -size:], groups, {NUMBERS: rows[:, 0].astype(float)}))
    _check_total(sum(len(block.nodes) for block in blocks), total, "elements")
    return blocks


def _check_total(found: int, announced: int, things: str) -> None:
    if found != announced:
        raise InputError(f"the file is damaged: it announces {announced} {things} but has {found}.")


def _renumber(blocks: list[Block], numbers: Indices) -> list[Block]:
    """Replace node numbers, which may have gaps of any size, with positions in the file."""
    order = np.argsort(numbers, kind="stable")
    ascending = numbers[order]
    repeated = ascending[1:][np.diff(ascending) == 0]
    if len(repeated):
        raise InputError(f"the file is damaged: it defines node {repeated[0]} twice.")
    if not len(numbers):
        raise InputError("it has no nodes.")
    gapless = int(ascending[-1]) - int(ascending[0]) == len(numbers) - 1

    def positions(nodes: Indices) -> Indices:
        rank = nodes - ascending[0] if gapless else np.searchsorted(ascending, nodes)
        rank = rank.clip(0, len(numbers) - 1)
        missing = nodes[ascending[rank] != nodes]
        if len(missing):
            raise InputError(f"the file is damaged: an element uses undefined node {missing[0]}.")
        return order[rank]

    return [replace(block, nodes=positions(block.nodes)) for block in blocks]
