"""Gmsh's MSH 2.2 and 4.1, read without gmsh, which would run a foreign file as a script."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.files import decoded
from gslf_uq.readers.meshes import raw
from gslf_uq.readers.meshes.msh_entities import Entities
from gslf_uq.readers.meshes.msh_sections import Section, split_sections
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape, damaged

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
_NAME = re.compile(rb'^\s*(\d)\s+-?(\d+)\s+"?(.*?)"?[ \t\r]*$', re.MULTILINE)
_PERIODIC = (
    "The mesh's periodic links are ignored: linked boundaries are ordinary ones, with no flow "
    "unless the study gives them a condition."
)

#: Elements of one type, and their numbers in the file.
type _Elements = tuple[Block, Indices]


def read_msh(path: Path) -> RawMesh:
    return parse_msh(path.read_bytes(), path.stem)


def parse_msh(content: bytes, stem: str = "") -> RawMesh:
    """Parse the content of a .msh file, whose name without the suffix is `stem`."""
    version, sections = split_sections(content)
    is_modern, entities = version == "4.1", Entities()
    names, nodes, elements, notes = {}, list[tuple[Indices, Floats]](), list[_Elements](), []
    for section in sections:
        match section.name:
            case "PhysicalNames":
                for dimension, number, name in _NAME.findall(section.body.partition(b"\n")[2]):
                    names[int(dimension), str(int(number))] = _name(name)
            case "Entities" | "PartitionedEntities" if is_modern:
                entities.read(section)
            case "Nodes" if is_modern:
                nodes += _nodes_4(section)
            case "Nodes":
                nodes.append(section.numbered_rows(section.count("nodes"), 3))
            case "Elements":
                elements += (_elements_4 if is_modern else _elements_2)(section, entities)
            case "Periodic":
                is_binary = section.is_binary and is_modern
                if section.size() if is_binary else section.line().strip(b"0"):
                    notes.append(_PERIODIC)
            case "ParametricNodes":
                raise InputError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
    if not elements or not any(len(numbers) for numbers, _ in nodes):
        raise InputError("it has no nodes or no elements: it is truncated, or was saved unmeshed.")
    notes += entities.check_partitions(stem)
    numbers, points = map(np.concatenate, zip(*nodes, strict=True))
    if len(repeated := (ascending := np.sort(numbers))[1:][np.diff(ascending) == 0]):
        raise damaged(f"it defines node {repeated[0]} twice")
    used = np.concatenate([block.nodes.ravel() for block, _ in elements])
    if (positions := _positions(numbers, used)).min(initial=0) < 0:
        raise damaged(f"an element uses undefined node {used[positions.argmin()]}")
    data = _element_data(sections, np.concatenate([own for _, own in elements]), notes)
    blocks = []
    for block, own in elements:
        corners, positions = np.split(positions, [block.nodes.size])
        own_data = {name: values[: len(own)] for name, values in data.items()}
        data = {name: values[len(own) :] for name, values in data.items()}
        blocks.append(replace(block, nodes=corners.reshape(block.nodes.shape), data=own_data))
    return RawMesh(points, blocks, names, tuple(notes))


def _name(name: bytes) -> str:
    return unicodedata.normalize("NFC", decoded(name))


def _element_type(code: int) -> tuple[Shape, int]:
    for shape, nodes in _NODES_BY_TYPE.items():
        if code in nodes:
            return shape, nodes[code]
    raise InputError(f"gmsh's element type {code} is not supported. Save first-order elements.")


def _block_headers(section: Section, things: str) -> Iterator[tuple[int, int, int, int]]:
    """The dimension, entity, kind and size of each block of MSH 4.1, for the caller to read."""
    blocks, total, found = section.size(), raw.check_count(section.size(), things), 0
    section.sizes(2)  # the range of the numbers
    for _ in range(blocks):
        (dimension, entity, kind), count = section.ints(3).tolist(), section.size()
        found += count
        yield dimension, entity, kind, count
    section.finish()
    if found != total:
        raise damaged(f"it announces {total} {things} but has {found}")


def _nodes_4(section: Section) -> Iterator[tuple[Indices, Floats]]:
    for dimension, _, is_parametric, count in _block_headers(section, "nodes"):
        width = 3 + min(abs(dimension), 3) * bool(is_parametric)
        yield section.sizes(count), section.floats(count, width)[:, :3]


def _elements_4(section: Section, entities: Entities) -> Iterator[_Elements]:
    for dimension, entity, code, count in _block_headers(section, "elements"):
        shape, size = _element_type(code)
        rows = section.sizes(count * (1 + size)).reshape(count, 1 + size)
        if count:
            entities.filled.add((dimension, entity))
        physical = map(str, entities.groups.get((dimension, entity), ()))
        yield Block(shape, rows[:, 1:], dict.fromkeys(physical, np.arange(count))), rows[:, 0]


def _elements_2(section: Section, entities: Entities) -> Iterator[_Elements]:
    total, values, runs = section.count("elements"), section.ints(), defaultdict(list)
    while len(values) >= 3:
        # Either way a row ends with the element's tags, the physical one first, and its nodes.
        if section.is_binary:
            code, count, tags = values[:3].tolist()
            width = 1 + tags + _element_type(code)[1]
            records = raw.leading_records(values, (3 + count * width) * (count > 0), slice(0, 3))
        else:
            code, tags = values[1:3].tolist()
            records = raw.leading_records(values, 3 + tags + _element_type(code)[1], slice(1, 3))
        if tags < 0:
            raise damaged(f"an element has {tags} tags")
        runs[code, tags].append(records[:, 3:].reshape(-1, width) if section.is_binary else records)
        values = values[records.size :]
    if (found := sum(len(rows) for parts in runs.values() for rows in parts)) != total:
        raise damaged(f"it announces {total} elements but has {found}")
    for (code, count), parts in runs.items():
        (shape, size), rows = _element_type(code), np.concatenate(parts)
        tags = rows[:, -size - count : -size]
        groups = raw.rows_by_tag(abs(tags[:, 0])) if count else {}
        groups.pop("0", None)
        if count > 3:  # the group, the entity, the number of partitions, and those
            entities.tagged |= {*np.unique(tags[tags[:, 2] == count - 3, 3:]).tolist()} - {0}
        yield Block(shape, rows[:, -size:], groups), rows[:, 0]


def _element_data(sections: list[Section], numbers: Indices, notes: list[str]) -> dict[str, Floats]:
    """The first step in time of each $ElementData, by element. A damaged one only gets a note."""
    arrays, steps = dict[str, Floats](), dict[str, int]()
    for section in (each for each in sections if each.name == "ElementData" and len(numbers)):
        try:
            texts, _, integers = (section.lines() for _ in range(3))
            name, (step, width, count) = _name(texts[0].strip(b'"')), map(int, integers[:3])
            elements, values = section.numbered_rows(count, width)
        except (ValueError, IndexError):
            notes.append("A section $ElementData is damaged, and is left out.")
            continue
        if steps.setdefault(name, step) == step and count:
            found = (rows := _positions(numbers, elements)) >= 0
            for key, column in raw.components({name: values}).items():
                arrays.setdefault(key, np.full(len(numbers), np.nan))[rows[found]] = column[found]
    return arrays


def _positions(numbers: Indices, wanted: Indices) -> Indices:
    """The position of each wanted number among those of a file, or −1 if it is not there."""
    order = np.argsort(numbers, kind="stable")
    ascending = numbers[order]
    is_gapless = (np.diff(ascending) == 1).all()
    ranks = wanted - ascending[0] if is_gapless else ascending.searchsorted(wanted)
    positions = order.take(ranks, mode="clip")
    return np.where(numbers[positions] == wanted, positions, -1)
