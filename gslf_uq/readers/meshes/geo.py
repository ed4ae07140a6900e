"""Gmsh's .geo scripts, meshed in a process of their own.

Gmsh is one global session that takes over signals, and a script may exit or crash it.
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.mesh_data import with_notes
from gslf_uq.readers.meshes.msh import read_msh
from gslf_uq.readers.meshes.raw import RawMesh, read_bytes

_WORKER = Path(__file__).with_name("geo_worker.py")


def read_geo(path: Path) -> RawMesh:
    """Mesh a script in the highest dimension that it defines."""
    with tempfile.TemporaryDirectory(prefix="gslf-uq-") as folder:
        mesh = Path(folder, "mesh.msh")
        worker = subprocess.run(
            [sys.executable, "-P", _WORKER, _ending_in_newline(path, Path(folder)), mesh],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        if refusals := _messages(worker.stdout, "Refusal"):
            raise InputError(refusals[0])
        if errors := _messages(worker.stdout, "Error"):
            raise InputError(f"gmsh reports: {'; '.join(errors[:3])}")
        if worker.returncode:
            last_words = "".join(worker.stdout.strip().splitlines()[-1:])
            raise InputError(f"gmsh stopped with status {worker.returncode}. {last_words}".strip())
        if not mesh.exists():
            raise InputError("the script ends gmsh before the mesh is read. Remove its Exit.")
        warnings = [f"gmsh warns: {text}" for text in _messages(worker.stdout, "Warning")[:3]]
        notes = *_messages(worker.stdout, "Note"), *warnings
        try:
            raw = read_msh(mesh)
        except InputError as error:
            raise InputError(with_notes(str(error), notes)) from None
        return replace(raw, notes=(*notes, *raw.notes))


def _ending_in_newline(script: Path, folder: Path) -> Path:
    """The script or a mended copy: gmsh silently runs only one statement of an unended line."""
    text = read_bytes(script)
    last_line = text.rpartition(b"\n")[2].partition(b"//")[0]
    if not last_line.partition(b";")[2].strip():
        return script.absolute()
    if re.search(rb"Include|Merge|File\s*\(|FileExists|CurrentDir", text):  # a copy loses its paths
        raise InputError("gmsh would skip part of its last line. End the file with a line break.")
    copy = folder / script.name
    copy.write_bytes(text + b"\n")
    return copy


def _messages(output: str, level: str) -> list[str]:
    """The distinct texts of the lines like 'Error   : text'."""
    lines = (line.partition(":") for line in output.splitlines())
    return list(dict.fromkeys(text.strip() for head, _, text in lines if head.strip() == level))
