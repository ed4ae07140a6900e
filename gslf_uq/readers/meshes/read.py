"""`read_mesh`: from a path to a checked mesh."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.files import check_file
from gslf_uq.readers.meshes.build import build_mesh
from gslf_uq.readers.meshes.geo import read_geo
from gslf_uq.readers.meshes.geometry import nearest_points
from gslf_uq.readers.meshes.mesh_data import MeshData
from gslf_uq.readers.meshes.msh import read_msh
from gslf_uq.readers.meshes.raw import Block, RawMesh
from gslf_uq.readers.meshes.seams import Slits
from gslf_uq.readers.meshes.vtu import read_vtu
from gslf_uq.readers.meshes.xdmf import read_xdmf

#: The reader of each suffix. It only parses: `build_mesh` splits and checks what it gives.
READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_msh,
    ".geo": read_geo,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": read_vtu,
    ".pvtu": read_vtu,
}


def read_mesh(
    path: Path | str, facets: Path | str | Sequence[Path | str] | None = None, slits: Slits = False
) -> MeshData:
    """Read a `.msh`, `.xdmf` or `.vtu` file, or mesh a `.geo` script with gmsh.

    Args:
        path: The file. A `.geo` script can run commands, so read only those that you trust.
        facets: For an XDMF or VTU mesh, one or more such files that hold its facets.
        slits: The boundaries along which parts may touch without sharing nodes, or True for all.

    Returns:
        The simplices, with their regions, boundaries and cell data.

    Raises:
        InputError: If a file is unreadable or the mesh unfit, naming the file and the cause.
    """
    path, listed = Path(path), [facets] if isinstance(facets, Path | str) else facets or []
    with _blaming(path):
        if (reader := READERS.get(path.suffix.lower())) is None:
            cure = " Save it in VTK's XML format; in FloPy, by Vtk(..., xml=True).write('a.vtu')."
            is_legacy = path.suffix.lower() == ".vtk"
            raise InputError(f"its name must end in one of {', '.join(READERS)}.{cure * is_legacy}")
        if listed and reader not in (read_xdmf, read_vtu):
            raise InputError("only an XDMF or VTU mesh takes a separate file of facets.")
        check_file(path)
        raw = read_vtu(path, bool(slits)) if reader is read_vtu else reader(path)
    if listed:  # their facets take the place of its own
        blocks, notes = [b for b in raw.blocks if b.shape.dimension != raw.dimension - 1], raw.notes
        for other in map(Path, listed):
            with _blaming(other):
                found, own_notes = _read_facets(check_file(other), raw, len(listed) > 1)
            blocks, notes = blocks + found, notes + own_notes
        raw = replace(raw, blocks=blocks, notes=notes)
    with _blaming(path):
        return build_mesh(raw, slits)


def _read_facets(path: Path, mesh: RawMesh, several: bool) -> tuple[list[Block], tuple[str, ...]]:
    """The tagged facets and the notes of a second file, which may number its points differently.

    A VTU file is a group itself. So is each of `several`, and its name goes before its numbers.
    """
    is_vtu = READERS.get(path.suffix.lower()) is read_vtu
    file = read_vtu(path) if is_vtu else read_xdmf(path, mesh.points)
    name, blocks = unicodedata.normalize("NFC", path.stem), []
    has_same_points = np.array_equal(mesh.points, file.points)
    for block in file.blocks:
        groups = {name: np.arange(len(block.nodes))} if is_vtu or several else {}
        for key, rows in block.groups.items():
            groups[f"{name}:{key}" if several and key[-1].isdecimal() else key] = rows
        if not groups or block.shape.dimension != mesh.dimension - 1:
            continue
        nodes = block.corners
        if not has_same_points:
            distances, nodes = nearest_points(mesh.points, file.points[nodes])
            if distances.max(initial=0) > 1e-9 * np.ptp(mesh.points, axis=0).max():
                raise InputError("its facets have points that the mesh has not.")
        blocks.append(replace(block, nodes=nodes, groups=groups))
    if not blocks:
        raise InputError(
            f"it holds no tagged facets, which for this mesh are {mesh.dimension - 1}D."
        )
    return blocks, () if is_vtu else file.notes


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"mesh file {path}: {error}") from None
    except OSError as error:
        raise InputError(f"mesh file {path}: {error.strerror or error}.") from None
