"""The widths of the cells of an Eclipse grid, which must be a lattice of boxes."""

from collections.abc import Mapping

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError

GEOMETRY = "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS", "COORD", "ZCORN"


def widths_of(
    geometry: Mapping[str, Floats], shape: tuple[int, ...]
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
                given = geometry[f"D{name}"].reshape(-1, rows, columns)
                whole = np.pad(given, [(0, layers - len(given)), (0, 0), (0, 0)], "edge")
                steps[name] = _along(whole, axis, f"D{name}")
        if "TOPS" in geometry:
            _along(geometry["TOPS"].reshape(-1, rows, columns), 0, "TOPS")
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
    axes, widths = [], []
    for name in "XYZ":
        step = steps.get(name)
        if step is not None and not ((step > 0).all() or (step < 0).all()):
            raise InputError(f"some of its cells have no width along {name.lower()}.")
        # Depths grow downwards.
        descends = (step is not None and step[0] < 0) != (name == "Z")
        axes.append("-" * bool(descends) + name.lower())
        widths.append(None if step is None else np.abs(step[:: -1 if descends else 1]))
    return tuple(axes[::-1]), tuple(widths)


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
