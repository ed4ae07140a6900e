"""From a path to a checked mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gslf_uq.errors import InputError
from gslf_uq.meshfiles.build import build_mesh
from gslf_uq.meshfiles.geo import read_geo
from gslf_uq.meshfiles.mesh_data import MeshData
from gslf_uq.meshfiles.msh import read_msh
from gslf_uq.meshfiles.seams import Slits
from gslf_uq.meshfiles.xdmf import add_facets, read_xdmf

_READERS = {".msh": read_msh, ".geo": read_geo, ".xdmf": read_xdmf, ".xmf": read_xdmf}


def read_mesh(path: Path | str, facets: Path | str | None = None, slits: Slits = False) -> MeshData:
    """Read a `.msh` or `.xdmf` file, or mesh a `.geo` script with gmsh.

    Args:
        path: The file. A `.geo` script can run commands, so read only those that you trust.
        facets: For an XDMF mesh, a second XDMF file that holds the tags of its facets.
        slits: The boundaries along which parts may touch without sharing nodes, or True for all.

    Raises:
        InputError: If a file is unreadable or the mesh unfit, naming the file and the cause.
    """
    path = Path(path)
    with _blaming(path):
        reader = _READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError("its name must end in .msh, .geo or .xdmf.")
        if facets is not None and reader is not read_xdmf:
            raise InputError("only an XDMF mesh takes a separate file of facets.")
        raw = reader(_regular_file(path))
    if facets is not None:
        with _blaming(Path(facets)):
            raw = add_facets(raw, _regular_file(Path(facets)))
    with _blaming(path):
        return build_mesh(raw, slits)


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
