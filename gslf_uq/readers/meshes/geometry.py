"""Checks and repairs that need coordinates. None depends on the unit of length."""

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.files import place

# What a coordinate loses, relative to its size, when it is computed and printed to 16 digits.
_ROUNDING = 16 * np.finfo(float).eps
_FLAT = 1e-10


def check_finite(points: Floats) -> Floats:
    if not (abs(points) < 1e100).all():  # beyond that, volumes overflow
        raise InputError("some coordinates are not finite numbers.")
    return points


def in_3d(points: Floats) -> Floats:
    """Points with zeros for the coordinates that they lack."""
    return np.pad(points, [*[(0, 0)] * (points.ndim - 1), (0, 3 - points.shape[-1])])


def nearest_points(points: Floats, others: Floats) -> tuple[Floats, Indices]:
    """For each of the others, the distance to the nearest of the points, and its index."""
    return KDTree(in_3d(check_finite(points))).query(in_3d(check_finite(others)))


def first_at_each_place(points: Floats, tolerance: float) -> Indices:
    """For each point, the first one that coincides with it, which may be itself."""
    pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first


def drop_constant_axes(points: Floats, dimension: int) -> tuple[Floats, list[str]]:
    """Keep the `dimension` coordinates that vary, with a note unless they are the first ones."""
    extent = np.ptp(check_finite(points), axis=0)
    varies = extent > 1e-9 * extent.max() + _ROUNDING * abs(points).max(axis=0)
    if points.shape[1] < dimension:
        raise InputError(f"its cells are {dimension}D, but its points are {points.shape[1]}D.")
    if varies.sum() > dimension:
        raise InputError(_off_the_axes(points, dimension))
    axes = np.sort(np.argsort(~varies, kind="stable")[:dimension])
    notes = []
    if axes[-1] >= dimension:
        old, new = (" and ".join("xyz"[i] for i in which) for which in (axes, range(dimension)))
        notes.append(f"The mesh extends in {old} only, which the study calls {new}.")
    return np.ascontiguousarray(points[:, axes]), notes


def _off_the_axes(points: Floats, dimension: int) -> str:
    """Tell an oblique section from the skin of a domain, since their cures differ."""
    centred = points - points[0]
    directions = np.linalg.svd(np.linalg.qr(centred, mode="r"))[2]
    extent = np.ptp(centred @ directions.T, axis=0)
    thickness = extent[dimension:].max()
    if thickness > min(1e-5 * extent[0], 1e-3 * extent[dimension - 1]):
        cells, flat, group = (
            ("lines", "along one axis", "Surface")
            if dimension == 1
            else ("surfaces", "in a plane of constant x, y or z", "Volume")
        )
        return (
            f"it has only {cells}, and they do not lie {flat}. If they bound the domain, mesh its "
            f"inside too and add a Physical {group}: gmsh saves only what is in a group. If they "
            "are the domain, lay them out flat, with the distance along them as x."
        )
    message = (
        "it is a straight line that is oblique to the axes. Turn it onto a coordinate axis, "
        "with the distance along it as x."
        if dimension == 1
        else "it is a plane section that is oblique to the axes. Turn it into a coordinate plane, "
        "say with the distance along it as x and the height as y."
    )
    if thickness > coincidence(points):  # then a rotation alone would not make it flat
        return message
    direction = in_3d(directions[0 if dimension == 1 else 2])
    nearest = abs(direction).argmax()
    axis = np.cross(direction * np.sign(direction[nearest]), np.eye(3)[nearest])
    sine = np.linalg.norm(axis)
    about, through = (
        ", ".join(f"{x + 0.0:.16g}" for x in vector)
        for vector in ((axis / sine).round(14), in_3d(points[0]))
    )
    return (
        f"{message} In a .geo script, add the line Rotate {{{{{about}}}, {{{through}}}, "
        f"{np.arcsin(sine):.16g}}} {{ {'Curve' if dimension == 1 else 'Surface'}{{:}}; }}"
    )


def orient(points: Floats, cells: Indices) -> Indices:
    """Give every cell a positive volume, and refuse those that have none."""
    volumes, degenerate = [], []
    for chunk in np.array_split(cells, 1 + len(cells) // 20_000):
        corners = np.ascontiguousarray(points[chunk].transpose(1, 2, 0))  # NumPy reduces rows fast
        volume, base = _volume_and_base(edges := corners[1:] - corners[0])
        least_height = _FLAT * abs(edges).max(axis=(0, 1)) + _ROUNDING * abs(corners[0]).max(axis=0)
        volumes.append(volume)
        degenerate.append(~(abs(volume) > least_height * base))
    faulty = cells[np.concatenate(degenerate)]
    if len(faulty):
        measure = ("length", "area", "volume")[points.shape[1] - 1]
        raise InputError(
            f"{len(faulty)} cell(s) are degenerate, with no {measure}; the first is near "
            f"{place(points[faulty[0]])}. Repair the geometry there and mesh it again."
        )
    inverted = np.concatenate(volumes) < 0
    cells = cells.copy()
    cells[inverted, -2:] = cells[inverted, -2:][:, ::-1]
    return cells


def _volume_and_base(edges: Floats) -> tuple[Floats, Floats]:
    """A signed volume and the size of a largest facet, whose ratio is about the least height."""
    if len(edges) == 1:
        return edges[0, 0], np.ones(1)
    if len(edges) == 2:
        return edges[0, 0] * edges[1, 1] - edges[0, 1] * edges[1, 0], abs(edges).max(axis=(0, 1))
    normals = np.cross(edges[[1, 2, 0]], edges[[2, 0, 1]], axis=1)
    return (edges[0] * normals[0]).sum(axis=0), abs(normals).max(axis=(0, 1))


def coincidence(points: Floats) -> float:
    """The distance within which two of the points are one."""
    return float(_FLAT * np.ptp(points, axis=0).max() + _ROUNDING * abs(points).max())
