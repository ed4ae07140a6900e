"""Gmsh's .geo scripts, meshed by a worker: gmsh takes over signals, and a script may crash it."""

from dataclasses import replace
from pathlib import Path

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.mesh_data import noting
from gslf_uq.readers.meshes.msh import parse_msh
from gslf_uq.readers.meshes.raw import RawMesh
from gslf_uq.readers.meshes.worker import run_worker

_WORKER = Path(__file__).with_name("geo_worker.py")


def read_geo(path: Path) -> RawMesh:
    """Mesh a script in the highest dimension that it defines."""
    content, notes = run_worker(_WORKER, "gmsh", path.absolute())
    if not content:
        raise InputError("the script ends gmsh before the mesh is read. Remove its Exit.")
    with noting(notes):
        raw = parse_msh(content)
    return replace(raw, notes=(*notes, *raw.notes))
