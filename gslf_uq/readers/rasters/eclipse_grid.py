"""The widths of the cells of an Eclipse grid, which must be a lattice of boxes."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.rasters.eclipse_records import Record

BY_CELL = {"DX", "DY", "DZ", "TOPS"}
GEOMETRY = BY_CELL | {"DXV", "DYV", "DZV", "COORD", "ZCORN"}


def map_directions(settings: Mapping[str, Record]) -> tuple[tuple[str, ...], float]:
    """The map's axes along the grid's x and y. If there are none: its own, and their angle."""
    record, units = settings.get("MAPAXES"), settings.get("GRIDUNIT")
    if record is None or (units and "MAP" in units.items()):
        return ("x", "y"), 0
    # A point on the y axis, the origin, and a point on the x axis.
    points = record.numbers()
    if len(points) == 6 and not points.any():  # what some programs write for no map
        return ("x", "y"), 0
    arrows = points.reshape(3, 2)[[2, 0]] - points[2:4] if len(points) == 6 else np.zeros((2, 2))
    lengths = np.linalg.norm(arrows, axis=1)
    if not lengths.all() or not abs(arrows[0] @ arrows[1]) < 1e-2 * lengths.prod():
        raise record.error("MAPAXES must be three points that make a right angle at the second.")
    if abs(arrows[0]).min() > 1e-4 * lengths[0]:
        return ("x", "y"), float(np.degrees(np.arctan2(arrows[0, 1], arrows[0, 0])))
    along = abs(arrows).argmax(axis=1)
    return tuple("-" * bool(arrows[k, along[k]] < 0) + "xy"[along[k]] for k in (0, 1)), 0


def widths_of(
    geometry: Mapping[str, Floats], shape: tuple[int, ...], directions: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[Floats | None, ...]]:
    """The axes of the file's values, and the widths along x, y and z, in ascending order."""
    layers, rows, columns = shape
    steps: dict[str, Floats] = {}
    try:
        for axis, name in enumerate("ZYX"):
            if f"D{name}V" in geometry:
                steps[name] = geometry[f"D{name}V"].reshape(shape[axis])
            elif f"D{name}" in geometry:
                # Layers that are left out repeat the one above.
                whole = geometry[f"D{name}"].copy()
                for above, layer in pairwise(whole):
                    np.copyto(layer, above, where=np.isnan(layer))
                steps[name] = _along(whole, axis, f"D{name}")
        if "TOPS" in geometry:
            given = ~np.isnan(geometry["TOPS"]).all(axis=(1, 2))
            tops = _along(geometry["TOPS"][given], 0, "TOPS")
            if "Z" in steps:
                stacked = (np.cumsum(steps["Z"]) - steps["Z"])[given]
                if np.ptp(tops - stacked) > 0.05 * steps["Z"].min():
                    raise _no_lattice("TOPS")
        if "COORD" in geometry:
            pillars = geometry["COORD"].reshape(rows + 1, columns + 1, 2, 3)
            steps["X"] = np.diff(_along(pillars[..., 0], 1, "COORD"))
            steps["Y"] = np.diff(_along(pillars[..., 1], 0, "COORD"))
        if "ZCORN" in geometry:
            depths = _along(geometry["ZCORN"].reshape(2 * layers, -1), 0, "ZCORN")
            if not np.allclose(depths[1:-1:2], depths[2::2], rtol=1e-9):
                raise _no_lattice("ZCORN")
            steps["Z"] = depths[1::2] - depths[::2]
    except InputError:
        raise
    except ValueError:
        raise InputError(f"one of {', '.join(geometry)} has the wrong number of values.") from None
    axes, widths = [], {}
    # Depths grow downwards.
    for name, direction in zip("XYZ", (*directions, "-z"), strict=True):
        step = steps.get(name)
        if step is not None and not ((step > 0).all() or (step < 0).all()):
            raise InputError(f"some of its cells have no width along {name.lower()}.")
        descends = (step is not None and step[0] < 0) != direction.startswith("-")
        axes.append("-" * bool(descends) + direction[-1])
        widths[direction[-1]] = None if step is None else np.abs(step[:: -1 if descends else 1])
    return tuple(axes[::-1]), tuple(widths[axis] for axis in "xyz")


def _along(values: Floats, axis: int, keyword: str) -> Floats:
    """Values that may vary along one axis only."""
    lines = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
    if not np.ptp(lines, axis=1).max() <= 1e-6 * np.ptp(lines) + 1e-9 * np.abs(lines).max():
        raise _no_lattice(keyword)
    return lines[:, 0]


def _no_lattice(keyword: str) -> InputError:
    return InputError(
        f"by {keyword}, its cells are no lattice of boxes along the axes, so it is no raster. "
        "Export the grid as a .vtu mesh, and use its cell data."
    )
