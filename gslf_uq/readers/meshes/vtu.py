"""VTK's unstructured grids, read by VTK in a process of its own: a damaged file can crash it."""

import io
import re
import subprocess
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import polyhedra
from gslf_uq.readers.meshes.geometry import coincidence, place
from gslf_uq.readers.meshes.raw import (
    Block,
    RawMesh,
    Shape,
    check_bytes,
    check_count,
    components,
    rows_by_tag,
)
from gslf_uq.readers.meshes.topology import label_rows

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
_DUPLICATE = 1  # in vtkGhostType
_HIDDEN = 32
_POLYHEDRA = (
    "Its polyhedra are split into tetrahedra, and must meet face to face. FloPy's do so on uneven "
    "layers only with Vtk(..., smooth=True)."
)


def read_vtu(path: Path, has_slits: bool = False) -> RawMesh:
    """`has_slits` says that the study expects nodes that coincide and must stay apart."""
    arrays = _arrays(path)
    points, nodes = arrays["points"].astype(float), arrays["nodes"].astype(np.int64)
    check_count(len(points), "nodes")
    count = check_count(len(arrays["types"]), "elements")
    if not np.isfinite(points).all():
        raise InputError("some coordinates are not finite numbers.")
    if not len(nodes) or not 0 <= nodes.min() <= nodes.max() < len(points):
        raise InputError(f"an element uses a node that is not among the {len(points)} of the mesh.")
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
        cells = [
            *compress(polyhedra.faces_in(arrays["faces"], len(points)), is_shown[is_polyhedron])
        ]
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
    if not parts:
        raise InputError("it has no cells.")
    numbers = {name: values for name, values in on_cells.items() if values.dtype.kind != "U"}
    data = {k: v for name, values in numbers.items() for k, v in components(name, values).items()}
    blocks = []
    for dimension in sorted({shape.dimension for shape, _, _ in parts}):
        own = [part for part in parts if part[0].dimension == dimension]
        tags = _tags(on_cells, np.concatenate([rows for _, _, rows in own]))
        for shape, corners, rows in own:
            groups = _groups({name: values[rows] for name, values in tags.items()})
            blocks.append(Block(shape, corners, groups, {k: v[rows] for k, v in data.items()}))
    return RawMesh(points, blocks, notes=tuple(notes), marks=marks, names_sides=True)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    check_bytes(path)
    worker = subprocess.run(
        [sys.executable, "-P", _WORKER, path.absolute()],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    # VTK goes on after most errors, with a part of the data.
    lines = re.sub(r"\x1b\[[\d;]*m", "", worker.stderr.decode(errors="replace")).strip()
    errors = re.findall(r"(?:ERR\||ERROR:.*\n)\s*(?:vtk\w+ \(\w+\): )?(.*)", lines)
    if worker.returncode or errors:
        cause = [*errors, *lines.splitlines()[-1:], f"it stopped with status {worker.returncode}."]
        raise InputError(
            f"it is no unstructured grid of VTK, or is truncated or damaged: {cause[0].strip()}"
        )
    return dict(np.load(io.BytesIO(worker.stdout)))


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
    are_apart = len(types) > 1 and np.bincount(arrays["nodes"]).max() <= most_uses
    if not are_apart and not len(sizes):
        return np.arange(len(points)), []
    places = _first_at_each_place(points)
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


def _first_at_each_place(points: Floats) -> Indices:
    pairs = KDTree(points).query_pairs(coincidence(points), output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first


def _elements(
    types: Indices, starts: Indices, nodes: Indices, is_shown: np.ndarray
) -> Iterator[tuple[Shape, Indices, Indices]]:
    """The elements of each type and size, with their positions in the file."""
    sizes = np.diff(starts)
    if len(sizes) != len(types) or (sizes < 0).any() or starts[0] or starts[-1] > len(nodes):
        raise InputError("the file is damaged: its offsets do not match its cells.")
    kinds = np.where(is_shown & (types > 0), sizes * 256 + types, 0)
    for kind, rows in rows_by_tag(kinds).items():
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
            raise InputError(f"the file is damaged: a {shape.name.lower()} has only {size} nodes.")
        corners = nodes[starts[rows, None] + np.arange(size)]
        if code in (_PIXEL, _VOXEL):
            corners = corners[:, _AROUND[: shape.corners]]
        if code == _POLYLINE:
            corners = np.stack([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 2)
            rows = rows.repeat(size - 1)
        yield shape, corners, rows


def _tags(on_cells: Mapping[str, np.ndarray], rows: Indices) -> dict[str, np.ndarray]:
    """The arrays that sort these elements into groups: those of integers, and those of text."""
    tags = {
        name: values
        for name, values in on_cells.items()
        if values.ndim == 1
        and values.dtype.kind in "iuU"
        and len(np.unique(values[rows])) <= _MOST_GROUPS
    }
    return {"gmsh:physical": tags["gmsh:physical"]} if "gmsh:physical" in tags else tags


def _groups(tags: Mapping[str, np.ndarray]) -> dict[str, Indices]:
    """A text is a group's name. A number needs its array's name too, if there are several."""
    several = sum(values.dtype.kind != "U" for values in tags.values()) > 1
    groups = {}
    for name, values in tags.items():
        prefix = f"{name}:" if several and values.dtype.kind != "U" else ""
        for key, rows in rows_by_tag(values).items():
            if key and (name, key) != ("gmsh:physical", "0"):
                groups[prefix + unicodedata.normalize("NFC", key)] = rows
    return groups
