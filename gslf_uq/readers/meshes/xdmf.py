"""XDMF as DOLFINx and meshio write it, with the arrays in HDF5 or in the XML itself."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import raw
from gslf_uq.readers.meshes.geometry import coincidence, in_3d, nearest_points
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape, damaged
from gslf_uq.readers.meshes.xdmf_tree import mesh_grids, read_array

# The names of each shape, and the number of nodes for each of its codes in a mixed topology.
_TYPES = {
    Shape.POINT: (["polyvertex"], {1: 1}),
    Shape.INTERVAL: (["polyline", "edge"], {2: 2, 34: 3}),
    Shape.TRIANGLE: (["triangle", "tri"], {4: 3, 36: 6}),
    Shape.QUADRILATERAL: (["quadrilateral", "quad"], {5: 4, 35: 9, 37: 8}),
    Shape.TETRAHEDRON: (["tetrahedron", "tet"], {6: 4, 38: 10}),
    Shape.PYRAMID: (["pyramid"], {7: 5, 39: 13}),
    Shape.PRISM: (["wedge"], {8: 6, 40: 15, 41: 18}),
    Shape.HEXAHEDRON: (["hexahedron", "hex"], {9: 8, 48: 20, 49: 24, 50: 27}),
}
_SHAPES = {key: shape for shape, (names, codes) in _TYPES.items() for key in (*names, *codes)}


def read_xdmf(path: Path, points: Floats | None = None) -> RawMesh:
    """Parse an XDMF file. A grid without a geometry takes the first one, or else `points`."""
    try:
        root = fromstring(path.read_bytes())
    except (ParseError, LookupError) as error:
        raise InputError(f"it is not XDMF, or is truncated ({error}).") from None
    grids, is_collection, notes = mesh_grids(root)
    pieces = [_points(grid.find("Geometry"), path.parent) for grid in grids]
    points = first = next((piece for piece in pieces if piece is not None), points)
    if root.tag != "Xdmf" or not grids or points is None or first is None:
        raise InputError("it holds no XDMF grid with a Topology and a Geometry.")
    tagged = list[tuple[Block, dict[str, Indices]]]()
    for grid, piece in zip(grids, pieces, strict=True):
        nodes = np.arange(len(first))
        if piece is not None and not np.array_equal(piece, first):
            if not is_collection:
                raise InputError(
                    "it holds several meshes. Write the one to use to a file of its own."
                )
            distances, nodes = nearest_points(points, piece)
            points = np.concatenate([in_3d(points), in_3d(piece)])
            own = np.arange(raw.check_count(len(points), "nodes"))[-len(piece) :]
            nodes = np.where(distances > coincidence(points), own, nodes)
        tagged += _blocks(grid, path.parent, nodes)
    if points is not first:
        notes.append("The grids of the collection are joined where their nodes coincide.")
    return RawMesh(points, raw.with_groups(tagged), notes=tuple(notes))


def _points(geometry: Element | None, folder: Path) -> Floats | None:
    if geometry is None:
        return None
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("X", "XY", "XYZ"):
        raise InputError(f"the geometry type {layout} is not supported; XY and XYZ are.")
    points = _rows(read_array(geometry, folder), len(layout)).astype(np.float64)
    raw.check_count(len(points), "nodes")
    return points


def _rows(values: np.ndarray, width: int) -> np.ndarray:
    if values.size % width:
        raise damaged(f"{values.size} numbers make no rows of {width}")
    return values.reshape(-1, width)


def _blocks(
    grid: Element, folder: Path, nodes: Indices
) -> Iterator[tuple[Block, dict[str, Indices]]]:
    """The blocks of a grid whose points are these `nodes` of the mesh, each with its tags."""
    topology = grid.findall("Topology")[0]
    parts, base = _elements(topology, folder), topology.get("BaseOffset", "0").strip()
    if not base.isdecimal() or len(base) > 9:
        raise damaged(f"its BaseOffset is '{base}'")
    count = raw.check_count(sum(len(rows) for _, _, rows in parts), "elements")
    attributes = {
        unicodedata.normalize("NFC", found.get("Name", "")): found
        for found in grid.findall("Attribute")
        if found.get("Center") == "Cell" and found.get("Name") != "gmsh:geometrical"
    }
    tags, arrays = {}, {}
    for name, attribute in attributes.items():
        may_tag = name == "gmsh:physical" or "gmsh:physical" not in attributes
        try:
            arrays[name] = values = read_array(attribute, folder)
        except InputError:
            if may_tag:  # else the mesh does not need it
                raise
        if may_tag and values.shape[1:] in ((), (1,)) and raw.is_whole(values):
            if values.size != count:
                raise InputError(f"'{name}' has {values.size} tags for {count} elements.")
            tags[name] = values.ravel().astype(np.int64)
    data = raw.components({name: x for name, x in arrays.items() if len(x) == count > 0})
    for shape, corners, rows in parts:
        raw.check_nodes(corners := corners - int(base), len(nodes))
        block = Block(shape, nodes[corners], data={name: x[rows] for name, x in data.items()})
        yield block, {name: x[rows] for name, x in tags.items()}


def _elements(topology: Element, folder: Path) -> list[tuple[Shape, Indices, Indices]]:
    """The elements of each type, with their positions in the grid."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if not raw.is_whole(values := read_array(topology, folder)):
        raise damaged("its node numbers are not whole numbers")
    values, (name, _, suffix) = values.astype(np.int64), kind.lower().partition("_")
    if name == "mixed":
        return _mixed_elements(values.ravel())
    if (shape := _SHAPES.get(name)) is None:
        raise InputError(f"the topology type '{kind}' is not supported.")
    if values.ndim != 2:
        values = _rows(values, max(int(suffix) if suffix.isdecimal() else 0, shape.corners))
    if values.shape[1] < shape.corners:
        raise damaged(f"a {kind} has only {values.shape[1]} nodes")
    return [(shape, values, np.arange(len(values)))]


def _mixed_elements(values: Indices) -> list[tuple[Shape, Indices, Indices]]:
    nodes, rows, count = defaultdict(list), defaultdict(list), 0
    while len(values):
        if (code := int(values[0])) not in _SHAPES:
            raise InputError(f"XDMF's element type {code} is not supported.")
        size = _TYPES[_SHAPES[code]][1][code]
        header = 2 if code <= 2 else 1  # polyvertices and polylines give their number of nodes
        records = raw.leading_records(values, header + size, slice(0, header))
        if header == 2 and records[0, 1] != size:
            raise InputError(f"a polyline or polyvertex of {records[0, 1]} nodes is not supported.")
        nodes[code].append(records[:, header:])
        rows[code].append(count + np.arange(len(records)))
        count, values = count + len(records), values[records.size :]
    return [(_SHAPES[k], np.concatenate(nodes[k]), np.concatenate(rows[k])) for k in nodes]
