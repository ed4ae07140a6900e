"""From a path to a checked mesh."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.build import build_mesh
from gslf_uq.readers.meshes.companions import facets_of, with_facets
from gslf_uq.readers.meshes.geo import read_geo
from gslf_uq.readers.meshes.mesh_data import MeshData
from gslf_uq.readers.meshes.msh import read_msh
from gslf_uq.readers.meshes.raw import RawMesh
from gslf_uq.readers.meshes.seams import Slits
from gslf_uq.readers.meshes.vtu import read_vtu
from gslf_uq.readers.meshes.xdmf import read_xdmf

_READERS: dict[str, Callable[[Path], RawMesh]] = {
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

    Raises:
        InputError: If a file is unreadable or the mesh unfit, naming the file and the cause.
    """
    path, listed = Path(path), [facets] if isinstance(facets, Path | str) else facets or []
    with _blaming(path):
        reader = _READERS.get(path.suffix.lower())
        if reader is None:
            cure = " Save it in VTK's XML format; in FloPy, by Vtk(..., xml=True).write('a.vtu')."
            is_legacy = path.suffix.lower() == ".vtk"
            raise InputError(f"its name must end in .msh, .geo, .xdmf or .vtu.{cure * is_legacy}")
        if listed and reader not in (read_xdmf, read_vtu):
            raise InputError("only an XDMF or VTU mesh takes a separate file of facets.")
        _regular_file(path)
        raw = read_vtu(path, bool(slits)) if reader is read_vtu else reader(path)
    if listed:
        raw = _with_companions(raw, [*map(Path, listed)])
    with _blaming(path):
        return build_mesh(raw, slits)


def _with_companions(raw: RawMesh, paths: list[Path]) -> RawMesh:
    blocks, notes, several = [], list[str](), len(paths) > 1
    for path in paths:
        with _blaming(path):
            is_vtu = _READERS.get(_regular_file(path).suffix.lower()) is read_vtu
            companion = read_vtu(path) if is_vtu else read_xdmf(path, raw.points)
            name = unicodedata.normalize("NFC", path.stem) if is_vtu or several else None
            blocks += facets_of(raw, companion, name, several)
        notes += () if is_vtu else companion.notes
    return with_facets(raw, blocks, notes)


def _regular_file(path: Path) -> Path:
    if not path.is_file():
        raise InputError("it is not a file." if path.exists() else "there is no such file.")
    if path.stat().st_size == 0:
        raise InputError("the file is empty.")
    return path


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"mesh file {path}: {error}") from None
    except OSError as error:
        raise InputError(f"mesh file {path}: {error.strerror or error}.") from None
