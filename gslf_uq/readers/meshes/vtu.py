"""VTK's unstructured grids, read by VTK in a worker: a damaged file can crash it."""

import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import compress
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.files import place
from gslf_uq.readers.meshes import geometry, polyhedra, raw
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape, damaged
from gslf_uq.readers.meshes.topology import label_rows
from gslf_uq.readers.meshes.worker import run_worker

_WORKER = Path(__file__).with_name("vtu_worker.py")
# Linear, quadratic and Lagrange cells all list their corners first.
_TYPES = {
    Shape.POINT: (1, 2),
    Shape.INTERVAL: (3, 4, 21, 35, 68),
    Shape.TRIANGLE: (5, 22, 34, 69),
    Shape.QUADRILATERAL: (8, 9, 23, 28, 30, 70),
    Shape.TETRAHEDRON: (10, 24, 71),
    Shape.HEXAHEDRON: (11, 12, 25, 29, 33, 72),
    Shape.PRISM: (13, 26, 31, 32, 73),
    Shape.PYRAMID: (14, 27, 37),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_POLYLINE, _POLYGON, _PIXEL, _VOXEL, _POLYHEDRON = 4, 7, 8, 11, 42
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]
_MOST_GROUPS = 256  # of one array; with more values it numbers the cells, or is a property
_BOOKKEEPING = re.compile(r"vtk.*|gmsh:(geometrical|dim_tags)|bulk_\w+_ids", re.IGNORECASE)
_DUPLICATE, _HIDDEN = 1, 32  # in vtkGhostType
_POLYHEDRA = (
    "Its polyhedra are split into tetrahedra, and must meet face to face. FloPy's do so on uneven "
    "layers only with Vtk(..., smooth=True)."
)


def read_vtu(path: Path, has_slits: bool = False) -> RawMesh:
    """Read a grid. `has_slits` says that nodes which coincide may have to stay apart."""
    arrays = dict(np.load(io.BytesIO(run_worker(_WORKER, "VTK", path.absolute())[0])))
    points, nodes = geometry.check_finite(arrays["points"].astype(float)), arrays["nodes"]
    raw.check_nodes(nodes, raw.check_count(len(points), "nodes"))
    count = raw.check_count(len(arrays["types"]), "elements")
    on_cells, on_points = _named(arrays, "cell ", count), _named(arrays, "point ", len(points))
    marks = {
        name: np.flatnonzero(values)
        for name, values in on_points.items()
        if values.dtype.kind in "iu" and values.ndim == 1 and {*np.unique(values)} == {0, 1}
    }
    joined, notes = _joined(arrays, points, has_slits)
    marks = {name: joined[marked] for name, marked in marks.items()}
    is_shown = arrays.get("cell vtkGhostType", np.zeros(count, int)) & (_DUPLICATE | _HIDDEN) == 0
    types, starts = arrays["types"], arrays["starts"].astype(np.int64)
    is_polyhedron = types == _POLYHEDRON
    parts = [*_elements(types, starts, joined[nodes], is_shown & ~is_polyhedron)]
    if len(rows := np.flatnonzero(is_shown & is_polyhedron)):
        faces = polyhedra.faces_in(arrays["faces"], len(points))
        cells = [*compress(faces, is_shown[is_polyhedron])]
        notes.append(_POLYHEDRA)
        if (corners := polyhedra.as_hexahedra(cells)) is not None:
            parts.append((Shape.HEXAHEDRON, joined[corners], rows))
        else:
            corners, sources, centres = polyhedra.as_tetrahedra(cells, joined)
            parts.append((Shape.TETRAHEDRON, corners, rows[sources]))
            for name, marked in marks.items():
                is_among = [*map({*marked.tolist()}.issuperset, centres)]
                marks[name] = np.append(marked, len(points) + np.flatnonzero(is_among))
            points = np.vstack([points, [points[[*around]].mean(axis=0) for around in centres]])
    data = raw.components({name: x for name, x in on_cells.items() if x.dtype.kind != "U"})
    tagged = []
    for dimension in sorted({shape.dimension for shape, _, _ in parts}):
        own = [part for part in parts if part[0].dimension == dimension]
        tags = _tags(on_cells, np.concatenate([rows for _, _, rows in own]))
        for shape, corners, rows in own:
            block = Block(shape, corners, data={name: x[rows] for name, x in data.items()})
            tagged.append((block, {name: x[rows] for name, x in tags.items()}))
    return RawMesh(points, raw.with_groups(tagged), {}, tuple(notes), marks, names_sides=True)


def _named(arrays: Mapping[str, np.ndarray], prefix: str, count: int) -> dict[str, np.ndarray]:
    return {
        unicodedata.normalize("NFC", name): values
        for key, values in arrays.items()
        if (name := key.removeprefix(prefix)) != key
        and len(values) == count
        and not _BOOKKEEPING.fullmatch(name)
    }


def _joined(
    arrays: Mapping[str, np.ndarray], points: Floats, has_slits: bool
) -> tuple[Indices, list[str]]:
    """For each node, the one that stands for it, and notes. Slits within a piece stay open."""
    types, sizes = arrays["types"], arrays["piece sizes"]
    # FloPy's cells share nodes at most with the cell above or below.
    most_uses = 2 if (types == _POLYHEDRON).all() and not has_slits else 1
    are_apart = len(types) > 1 and np.bincount(arrays["nodes"]).max(initial=0) <= most_uses
    if not are_apart and not len(sizes):
        return np.arange(len(points)), []
    places = geometry.first_at_each_place(points, geometry.coincidence(points))
    if "global ids" in arrays and not are_apart:
        identities = np.unique(arrays["global ids"], return_inverse=True)[1]
        first, labels = label_rows(np.column_stack([places, identities]))
        return first[labels], ["Its pieces are joined by the global ids of their nodes."]
    cure = "Save it in one piece that shares its nodes, or in pieces with global ids of the points."
    if are_apart:
        if has_slits:
            raise InputError(f"each cell has nodes of its own, so no slit can be told. {cure}")
        return places, ["Its cells have nodes of their own, which are joined."]
    pieces = np.arange(len(sizes)).repeat(sizes)
    labels = label_rows(np.column_stack([places, pieces]))[1]
    is_on_slit = np.bincount(labels)[labels] > 1
    is_on_cut = np.isin(places, places[pieces != pieces[places]])
    if (unclear := is_on_slit & is_on_cut).any():
        raise InputError(
            f"a slit meets a cut between its pieces at {place(points[unclear][:1])}, so it is "
            f"unclear which nodes belong together. {cure}"
        )
    if has_slits and is_on_cut.any() and not is_on_slit.any():
        raise InputError(
            f"none of its pieces has a slit, and one between two pieces cannot be told. {cure}"
        )
    note = "Its pieces are joined wherever they touch, which would close a slit between two."
    return np.where(is_on_cut, places, np.arange(len(points))), [note]


def _elements(
    types: Indices, starts: Indices, nodes: Indices, is_shown: np.ndarray
) -> Iterator[tuple[Shape, Indices, Indices]]:
    """The elements of each type and size, with their positions in the file."""
    sizes = np.diff(starts)
    if len(sizes) != len(types) or (sizes < 0).any() or starts[0] or starts[-1] > len(nodes):
        raise damaged("its offsets do not match its cells")
    kinds = np.where(is_shown & (types > 0), sizes * 256 + types, 0)
    for kind, rows in raw.rows_by_tag(kinds).items():
        size, code = divmod(int(kind), 256)
        if not code:
            continue
        shape = _SHAPES.get(code)
        if code == _POLYGON:
            shape = {3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}.get(size)
        if shape is None:
            raise InputError(
                f"it has cells of VTK's type {code}, with {size} nodes, which are not supported. "
                "Split them first, as ParaView's filter Tetrahedralize does."
            )
        if size < shape.corners:
            raise damaged(f"a {shape.name.lower()} has only {size} nodes")
        corners = nodes[starts[rows, None] + np.arange(size)]
        if code in (_PIXEL, _VOXEL):
            corners = corners[:, _AROUND[: shape.corners]]
        if code == _POLYLINE:
            corners = np.stack([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 2)
            rows = rows.repeat(size - 1)
        yield shape, corners, rows


def _tags(on_cells: Mapping[str, np.ndarray], rows: Indices) -> dict[str, np.ndarray]:
    """The arrays that sort these elements into groups: few integers or texts."""
    tags = {
        name: values
        for name, values in on_cells.items()
        if values.ndim == 1
        and values.dtype.kind in "iuU"
        and len(np.unique(values[rows])) <= _MOST_GROUPS
    }
    return {"gmsh:physical": tags["gmsh:physical"]} if "gmsh:physical" in tags else tags
