"""XDMF as DOLFINx and meshio write it, with the arrays in HDF5 or in the XML itself."""

import unicodedata
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.geometry import coincidence
from gslf_uq.readers.meshes.raw import (
    Block,
    RawMesh,
    Shape,
    check_count,
    components,
    leading_records,
    read_bytes,
    rows_by_tag,
)
from gslf_uq.readers.meshes.xdmf_arrays import is_whole, read_array
from gslf_uq.readers.meshes.xdmf_grids import mesh_grids

_SHAPES = {
    "polyvertex": Shape.POINT,
    "polyline": Shape.INTERVAL,
    "edge": Shape.INTERVAL,
    "triangle": Shape.TRIANGLE,
    "tri": Shape.TRIANGLE,
    "quadrilateral": Shape.QUADRILATERAL,
    "quad": Shape.QUADRILATERAL,
    "tetrahedron": Shape.TETRAHEDRON,
    "tet": Shape.TETRAHEDRON,
    "pyramid": Shape.PYRAMID,
    "wedge": Shape.PRISM,
    "hexahedron": Shape.HEXAHEDRON,
    "hex": Shape.HEXAHEDRON,
}
# In a mixed topology, the shape and the number of nodes that follow each code.
_MIXED = {
    1: (Shape.POINT, 1),
    2: (Shape.INTERVAL, 2),
    4: (Shape.TRIANGLE, 3),
    5: (Shape.QUADRILATERAL, 4),
    6: (Shape.TETRAHEDRON, 4),
    7: (Shape.PYRAMID, 5),
    8: (Shape.PRISM, 6),
    9: (Shape.HEXAHEDRON, 8),
    34: (Shape.INTERVAL, 3),
    35: (Shape.QUADRILATERAL, 9),
    36: (Shape.TRIANGLE, 6),
    37: (Shape.QUADRILATERAL, 8),
    38: (Shape.TETRAHEDRON, 10),
    39: (Shape.PYRAMID, 13),
    40: (Shape.PRISM, 15),
    41: (Shape.PRISM, 18),
    48: (Shape.HEXAHEDRON, 20),
    49: (Shape.HEXAHEDRON, 24),
    50: (Shape.HEXAHEDRON, 27),
}


def read_xdmf(path: Path, points: Floats | None = None) -> RawMesh:
    """Parse an XDMF file. A grid without a geometry takes the first one, or else `points`."""
    try:
        root = fromstring(read_bytes(path))
    except (ParseError, LookupError) as error:
        raise InputError(f"it is not XDMF, or is truncated ({error}).") from None
    grids, collected, notes = mesh_grids(root)
    geometries = [grid.find("Geometry") for grid in grids]
    own = [None if found is None else _points(found, path.parent) for found in geometries]
    points = next((piece for piece in own if piece is not None), points)
    if root.tag != "Xdmf" or not grids or points is None:
        raise InputError("it holds no XDMF grid with a Topology and a Geometry.")

    tagged, first = [], points
    for grid, piece in zip(grids, own, strict=True):
        if piece is None or np.array_equal(piece, first):
            tagged += _grid(grid, path.parent, len(first))
            continue
        if not collected:
            raise InputError("it holds several meshes. Write the one to use to a file of its own.")
        points, nodes = _joined(points, piece)
        for block, tags in _grid(grid, path.parent, len(piece)):
            tagged.append((replace(block, nodes=nodes[block.nodes]), tags))
    if points is not first:
        notes.append("The grids of the collection are joined where their nodes coincide.")
    sets: dict[int, set[str]] = defaultdict(set)
    for block, tags in tagged:
        sets[block.shape.dimension] |= set(tags)
    blocks = []
    for block, tags in tagged:
        several = len(sets[block.shape.dimension]) > 1
        groups = {
            f"{name}:{number}" if several else number: rows
            for name, values in tags.items()
            for number, rows in rows_by_tag(values).items()
            if (name, number) != ("gmsh:physical", "0")
        }
        blocks.append(replace(block, groups=groups))
    return RawMesh(points, blocks, notes=tuple(notes))


def _joined(points: Floats, piece: Floats) -> tuple[Floats, Indices]:
    """The points followed by the new ones of a piece, and the index of each of the piece's."""
    width = max(points.shape[1], piece.shape[1])
    points, piece = (np.pad(part, [(0, 0), (0, width - part.shape[1])]) for part in (points, piece))
    both = np.concatenate([points, piece])
    check_count(len(both), "nodes")
    if not np.isfinite(both).all():
        raise InputError("some coordinates are not finite numbers.")
    distances, nearest = KDTree(points).query(piece)
    new = distances > coincidence(both)
    nearest[new] = len(points) + np.arange(new.sum())
    return np.concatenate([points, piece[new]]), nearest


def _points(geometry: Element, folder: Path) -> Floats:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("X", "XY", "XYZ"):
        raise InputError(f"the geometry type {layout} is not supported; XY and XYZ are.")
    points = _rows(read_array(geometry, folder), len(layout)).astype(np.float64)
    check_count(len(points), "nodes")
    return points


def _rows(values: np.ndarray, width: int) -> np.ndarray:
    if values.size % width:
        raise InputError(f"the file is damaged: {values.size} numbers make no rows of {width}.")
    return values.reshape(-1, width)


def _grid(grid: Element, folder: Path, points: int) -> list[tuple[Block, dict[str, Indices]]]:
    """The blocks of a grid, each with its tags by the name of their attribute."""
    parts = _topology(grid.findall("Topology")[0], folder)
    count = check_count(sum(len(positions) for _, positions in parts), "elements")
    attributes = {
        unicodedata.normalize("NFC", found.get("Name", "")): found
        for found in grid.findall("Attribute")
        if found.get("Center") == "Cell" and found.get("Name") != "gmsh:geometrical"
    }
    tags, data = {}, {}
    for name, attribute in attributes.items():
        if "gmsh:physical" in attributes and name != "gmsh:physical":
            with suppress(InputError):  # the mesh does not need it
                data[name] = read_array(attribute, folder)
            continue
        data[name] = values = read_array(attribute, folder)
        if values.shape[1:] in ((), (1,)) and is_whole(values):  # else it is data, not tags
            if values.size != count:
                raise InputError(f"'{name}' has {values.size} tags for {count} elements.")
            tags[name] = values.ravel().astype(np.int64)
    for block, _ in parts:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < points:
            raise InputError(f"an element uses a node that is not among the {points} of the mesh.")
    whole = {name: values for name, values in data.items() if count and len(values) == count}
    data = {k: v for name, values in whole.items() for k, v in components(name, values).items()}
    return [
        (replace(block, data={k: data[k][rows] for k in data}), {k: tags[k][rows] for k in tags})
        for block, rows in parts
    ]


def _topology(topology: Element, folder: Path) -> list[tuple[Block, Indices]]:
    """The elements of each shape, with their positions in the grid."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    values = read_array(topology, folder)
    if not is_whole(values):
        raise InputError("the file is damaged: its node numbers are not whole numbers.")
    values = values.astype(np.int64)
    base = topology.get("BaseOffset", "0").strip()
    if not base.isdecimal() or len(base) > 9:
        raise InputError(f"the file is damaged: its BaseOffset is '{base}'.")
    name, _, suffix = kind.lower().partition("_")
    if name == "mixed":
        return _mixed(values.ravel(), int(base))
    if name not in _SHAPES:
        raise InputError(f"the topology type '{kind}' is not supported.")
    shape = _SHAPES[name]
    if values.ndim != 2:
        values = _rows(values, max(int(suffix) if suffix.isdecimal() else 0, shape.corners))
    if values.shape[1] < shape.corners:
        raise InputError(f"the file is damaged: a {kind} has only {values.shape[1]} nodes.")
    return [(Block(shape, values - int(base)), np.arange(len(values)))]


def _mixed(values: Indices, base: int) -> list[tuple[Block, Indices]]:
    nodes, positions = defaultdict(list), defaultdict(list)
    count = 0
    while len(values):
        code = int(values[0])
        if code not in _MIXED:
            raise InputError(f"XDMF's element type {code} is not supported.")
        size = _MIXED[code][1]
        header = 2 if code <= 2 else 1  # polyvertices and polylines give their number of nodes
        records = leading_records(values, header + size, slice(0, header))
        if header == 2 and records[0, 1] != size:
            raise InputError(f"a polyline or polyvertex of {records[0, 1]} nodes is not supported.")
        nodes[code].append(records[:, header:] - base)
        positions[code].append(count + np.arange(len(records)))
        count += len(records)
        values = values[records.size :]
    return [
        (Block(_MIXED[code][0], np.concatenate(nodes[code])), np.concatenate(positions[code]))
        for code in nodes
    ]
