"""Pictures of samples, which a child process draws."""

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
    """Find the OpenGL renderer that draws 2D and 3D pictures.

    Returns:
        Its description, or None if none works.
    """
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
    """Draw a coefficient, and meshes beside it.

    Args:
        path: The PNG file to write.
        coefficient: Its array `coefficient` is drawn, if it has one.
        meshes: The meshes by title.

    Returns:
        The path, or None if the picture could not be drawn.
    """
    bare = {title: Snapshot(mesh.points, mesh.cells) for title, mesh in meshes.items()}
    return _draw("draw_meshes", Path(path), coefficient, bare)


def draw_flow(path: Path | str, snapshot: Snapshot) -> Path | None:
    """Draw the head with contours, and the size and streamlines of the Darcy flux.

    Args:
        path: The PNG file to write.
        snapshot: It has the arrays `solution` and `darcy_flux`.

    Returns:
        The path, or None if the picture could not be drawn.
    """
    _require(snapshot, ["solution", "darcy_flux"])
    return _draw("draw_flow", Path(path), snapshot)


def draw_arrays(path: Path | str, snapshot: Snapshot, names: Sequence[str]) -> Path | None:
    """Draw a panel for each of some arrays, a vector by its magnitude.

    Args:
        path: The PNG file to write.
        snapshot: The mesh with the arrays.
        names: The arrays to draw. Without any there is no picture.

    Returns:
        The path, or None if the picture could not be drawn.
    """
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
