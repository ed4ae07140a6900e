"""`read_raster`: from a path to a raster in its place."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.files import check_file
from gslf_uq.readers.meshes import read as mesh_formats
from gslf_uq.readers.rasters.eclipse import read_eclipse
from gslf_uq.readers.rasters.esri import is_esri, read_esri
from gslf_uq.readers.rasters.geotiff import read_geotiff
from gslf_uq.readers.rasters.numpy_files import read_numpy
from gslf_uq.readers.rasters.raster import Raster, remaining_axes
from gslf_uq.readers.rasters.stored import Layout, Stored

type _Reader = Callable[[Path, str | None, Layout, float | None], Stored]

#: The reader of each format, by a test of a file's first bytes, since suffixes vary. The first that
#: fits is taken, so a new one goes before the last.
READERS: dict[Callable[[bytes], object], _Reader] = {
    re.compile(rb"II[*+]\x00|MM\x00[*+]").match: read_geotiff,
    re.compile(rb"\x93NUMPY|PK\x03\x04").match: read_numpy,
    is_esri: read_esri,
    bool: read_eclipse,  # anything else
}
_TOP_FIRST = {1: ("x",), 2: ("-y", "x"), 3: ("-z", "y", "x")}


def read_raster(
    path: Path, array: str | None, layout: Layout, nodata: float | None = None
) -> tuple[Raster, list[str]]:
    """Read a file, whose format is told from its content. Returns notes for the user too.

    `nodata` marks missing values as the file stores them, before any scale or edit.
    """
    if path.suffix.lower() in mesh_formats.READERS:
        raise InputError("it is a mesh. Make it domain.mesh, and give `array` without `file`.")
    try:
        with check_file(path, limit=math.inf).open("rb") as file:
            start = file.read(10_000)
        reader = next(reader for is_its, reader in READERS.items() if is_its(start))
        stored = reader(path, array, layout, nodata)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}.") from None
    notes = [*stored.notes]
    if stored.edges is None and not (layout.box and (layout.cells or stored.axes)):
        raise InputError(
            "it has no coordinates. Give box = [[low corner], [high corner]] of the raster, and "
            "cells, their number along each axis."
        )
    if stored.axes and layout.axes is not None:
        raise InputError("it tells the order of its values itself. Leave `axes` out.")
    if not stored.axes:
        stored = _with_axes(stored, layout, notes)
    values, widths = _ascending(stored, layout)
    if layout.box is None:
        assert stored.edges is not None
        return Raster(values, stored.edges), notes
    if stored.edges is not None:
        notes.append("Its own coordinates are replaced by box.")
    notes += _note_size(stored.turn, widths, layout.box)
    edges = []
    for low, high, count, own in zip(*layout.box, values.shape, widths, strict=True):
        ends = np.append(0, np.cumsum(np.ones(count) if own is None else own))
        shares = (ends - 0.5) / (ends[-1] - 1) if stored.is_nodal else ends / ends[-1]
        edges.append(low + (high - low) * shares)
    return Raster(values, tuple(edges)), notes


def _note_size(turn: float, widths: list[Floats | None], box: Sequence) -> list[str]:
    """Notes on a grid that is turned or scaled to fit its box."""
    sides = zip(widths, np.ptp(box, axis=0), strict=False)
    sizes = np.array([(own.sum(), side) for own, side in sides if own is not None]).reshape(-1, 2)
    fits = np.allclose(sizes[:, 0], sizes[:, 1], rtol=1e-3)
    # A box of an oblique grid's own size, or from the origin, is in the grid's coordinates.
    if turn and any(box[0][:2]) and not (fits and len(sizes)):
        raise InputError(
            f"MAPAXES turns it by {turn:.4g}°, so it fills no box on the map. Export it as a .vtu "
            "mesh. Or remove MAPAXES, and give box and the domain along the grid's own axes."
        )
    own, given = (" × ".join(f"{size:.6g}" for size in row) for row in sizes.T)
    turned = f"MAPAXES, which turns it by {turn:.4g}°, is not applied: box is on its own axes."
    scaled = f"It measures {own} in its own unit, and is scaled to box: {given}."
    return [turned] * bool(turn) + [scaled] * (not fits)


def _ascending(stored: Stored, layout: Layout) -> tuple[Floats, list[Floats | None]]:
    """The values by x, y and z, less axes of one cell that the box lacks, and the cells' widths."""
    descending = tuple(k for k, axis in enumerate(stored.axes) if axis.startswith("-"))
    values = np.flip(stored.values, descending).transpose(np.argsort([a[-1] for a in stored.axes]))
    wanted = len(layout.box[0] if layout.box else layout.cells or values.shape)
    kept = remaining_axes(values.shape, wanted)
    shape = tuple(values.shape[axis] for axis in kept)
    if len(shape) != wanted or not (stored.is_nodal or (layout.cells or shape) == shape):
        raise InputError(f"it has {_times(values.shape)} cells, which box and cells do not match.")
    return values.reshape(shape), [stored.widths[axis] for axis in kept]


def _with_axes(stored: Stored, layout: Layout, notes: list[str]) -> Stored:
    """Shape the values of a file that does not tell their order."""
    assert layout.cells is not None
    cells, values, axes = layout.cells, stored.values, layout.axes
    names, nodes = tuple("xyz"[: len(cells)]), tuple(count + 1 for count in cells)
    if axes is None:
        is_x_first = values.shape in (cells, nodes) and cells != cells[::-1]
        axes = names if is_x_first else _TOP_FIRST[len(cells)]
        if len(cells) > 1:
            order = (
                f"its first index runs along x, and its last up {names[-1]}"
                if is_x_first
                else f"x runs fastest, and the top {'row' if len(cells) == 2 else 'layer'} is first"
            )
            listed = ", ".join(f'"{axis}"' for axis in axes)
            notes.append(f"It is read with axes = [{listed}]: {order}. Set axes to change that.")
    if sorted(axis.removeprefix("-") for axis in axes) != [*names]:
        raise InputError(
            f"axes must name each of {', '.join(names)} once, the slowest first, with a minus "
            'sign where it descends, as in ["-y", "x"].'
        )
    shapes = [tuple(counts["xyz".index(axis[-1])] for axis in axes) for counts in (cells, nodes)]
    if values.ndim == 1 and len(values) == math.prod(cells):
        values = values.reshape(shapes[0])
    if is_nodal := values.shape == shapes[1]:
        notes.append("It has one value more than cells along each axis: they lie on the corners.")
    elif values.shape != shapes[0]:
        raise InputError(
            f"it has {_times(values.shape) or 1} values, but cells = {[*cells]} need "
            f"{_times(shapes[0]) if values.ndim > 1 else f'{math.prod(cells):,}'}."
        )
    return replace(stored, values=values, axes=axes, is_nodal=is_nodal)


def _times(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{count:,}" for count in shape)
