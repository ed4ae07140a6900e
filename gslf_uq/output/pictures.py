"""Pictures of samples. Each function returns the PNG's path, or None if it could not be drawn."""

import logging
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError, unknown
from gslf_uq.output.painter import Painter, PainterError
from gslf_uq.output.snapshot import Snapshot

_log = logging.getLogger(__name__)
_painter = Painter()


@cache
def renderer() -> str | None:
    """Describe the OpenGL renderer that draws 2D and 3D pictures, or None if none works."""
    # VTK's own search crashes on a system without libX11, before it gets as far as OSMesa.
    for settings in ({}, {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}):
        _painter.restart_with(settings)
        try:
            return _painter.call("describe_renderer")
        except PainterError as error:
            _log.info("No renderer with %s: %s", settings or "VTK's defaults", error)
    return None


def draw_meshes(
    path: Path | str, coefficient: Snapshot, meshes: Mapping[str, Snapshot]
) -> Path | None:
    """Draw the array `coefficient`, if there is one, and beside it each mesh under its title."""
    bare = {title: Snapshot(mesh.points, mesh.cells) for title, mesh in meshes.items()}
    return _draw("draw_meshes", Path(path), coefficient, bare)


def draw_flow(path: Path | str, snapshot: Snapshot) -> Path | None:
    """Draw the head (`solution`) with contours, and the size and streamlines of `darcy_flux`."""
    _require(snapshot, ["solution", "darcy_flux"])
    return _draw("draw_flow", Path(path), snapshot)


def draw_arrays(path: Path | str, snapshot: Snapshot, names: Sequence[str]) -> Path | None:
    """Draw a panel for each named array, a vector by its magnitude. No names, no picture."""
    _require(snapshot, names)
    return _draw("draw_arrays", Path(path), snapshot, list(names)) if names else None


def _require(snapshot: Snapshot, names: Sequence[str]) -> None:
    known = [*snapshot.point_data, *snapshot.cell_data]
    for name in names:
        if name not in known:
            raise InputError(unknown("array", name, known))


def _draw(picture: str, path: Path, snapshot: Snapshot, *arguments: Any) -> Path | None:
    if snapshot.dimension > 1 and renderer() is None:
        return None
    try:
        _painter.call(picture, path.absolute(), snapshot, *arguments)
    except PainterError as error:
        _log.warning("%s was not drawn: %s", path, error)
        return None
    return path
