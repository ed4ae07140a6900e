"""Values on a lattice of boxes, the pixels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.readers.rasters import kernels

# Of a pixel. Headers give their corners and steps to few digits.
_SHORTFALL = 1e-3


class Scan(NamedTuple):
    """What the pixels that meet each of some boxes hold. The last three have a row for each axis.

    Attributes:
        varies: Whether any two neighbours along that axis differ.
        counts: How many pixels the box spans.
        thinnest: The least width among them.
    """

    low: Floats
    high: Floats
    varies: Mask
    counts: Indices
    thinnest: Floats


@dataclass(frozen=True, eq=False)
class Raster:
    """Points are shaped (d, n), and axes beyond the raster's own are ignored.

    Attributes:
        values: By x, y and z, with nan for those that are missing.
        edges: The sides of the pixels along each axis, ascending.
    """

    values: Floats
    edges: tuple[Floats, ...]

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @cached_property
    def centres(self) -> tuple[Floats, ...]:
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    def nearest(self, x: Floats | list[Floats]) -> Floats:
        """A point on the side between two pixels belongs to the upper one."""
        return self.values[tuple(self._pixels(x))]

    def linear(self, x: Floats) -> Floats:
        """Multilinear between the centres, and level beyond the outermost ones."""
        return kernels.interpolate(self._solid, *self._knots, _padded(x[: self.dimension]))

    def linear_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        corners = (_padded(x[: self.dimension]) for x in (low, high))
        return kernels.interpolated_range(self._solid, *self._knots, *corners)

    def bumps(self, low: Floats, high: Floats, margin: int = 0) -> Floats:
        """In each box, the height of the highest ridge or valley, as a share of the range."""
        return kernels.bumps(self._solid, *map(_padded, self._block(low, high, margin)))

    def scan(self, low: Floats, high: Floats, margin: int = 0) -> Scan:
        """`margin` adds so many pixels on all sides of each box."""
        first, last = self._block(low, high, margin)
        widths = [*map(np.diff, self.edges), *np.ones((3 - self.dimension, 1))]
        least, most, varies, thinnest = kernels.scan(
            self._solid, *widths, _padded(first), _padded(last)
        )
        own = slice(self.dimension)
        return Scan(least, most, varies[own], last - first + 1, thinnest[own])

    def within(self, box: Floats, margin: int) -> "Raster":
        """The pixels that meet a box, and so many around them. They must cover it."""
        raster = self._with_axes(box.shape[1])
        box = box[:, : raster.dimension]
        ends = np.transpose([edges[[0, -1]] for edges in raster.edges])
        widths = np.transpose([np.diff(edges)[[0, -1]] for edges in raster.edges])
        inner = box + np.array([[1], [-1]]) * _SHORTFALL * np.minimum(widths, np.ptp(box, axis=0))
        if (inner[0] < ends[0]).any() or (inner[1] > ends[1]).any():
            raise InputError(
                f"it does not cover the domain: it reaches from {shown(ends[0])} to "
                f"{shown(ends[1])}, and the domain from {shown(box[0])} to {shown(box[1])}. Check "
                "that both have the same units and origin, or enlarge the raster."
            )
        first, last = np.squeeze(raster._block(inner[0, :, None], inner[1, :, None], margin), 2)
        edges = (e[i : j + 2] for e, i, j in zip(raster.edges, first, last, strict=True))
        return Raster(raster.values[*map(slice, first, last + 1)].copy(), tuple(edges))

    def missing_in(self, corners: Floats) -> Mask:
        """The pixels without a value that overlap some simplices, shaped (d, count, corners)."""
        missing = np.isnan(self._solid)
        found = np.zeros_like(missing)
        edges = [*self.edges, *np.tile([-1.0, 1.0], (3 - self.dimension, 1))]
        if missing.any():
            x = _padded(corners[: self.dimension])
            first, last = (_padded(self._pixels(end)) for end in (x.min(axis=2), x.max(axis=2)))
            kernels.mark_overlaps(missing, *edges, x, first, last, _SHORTFALL, found)
        return found.reshape(self.values.shape)

    def filled(self) -> "Raster":
        """With the nearest value in the place of each missing one."""
        if not (missing := np.isnan(self.values)).any():
            return self
        steps = [np.diff(edges).mean() for edges in self.edges]
        sources = distance_transform_edt(
            missing, steps, return_distances=False, return_indices=True
        )
        return Raster(self.values[tuple(sources)], self.edges)

    def merged(self) -> "Raster":
        """With equal rows, columns and layers joined, so that every inner edge has a jump."""
        values, edges = self.values, []
        for axis, own in enumerate(self.edges):
            others = tuple(k for k in range(self.dimension) if k != axis)
            starts = np.append(True, (np.diff(values, axis=axis) != 0).any(axis=others))
            values = values.compress(starts, axis)
            edges.append(own[np.append(starts, True)])
        return Raster(values, tuple(edges))

    def _with_axes(self, most: int) -> "Raster":
        """A single layer is a map, and a single row of layers a section."""
        if self.dimension <= most:
            return self
        shape = self.values.shape
        if 1 not in shape:
            raise InputError(
                f"it has {' × '.join(map(str, shape))} cells, but the domain is {most}D. Save the "
                "layer or the row that you mean as a file of its own."
            )
        axis = len(shape) - 1 - shape[::-1].index(1)
        edges = self.edges[:axis] + self.edges[axis + 1 :]
        return Raster(self.values.squeeze(axis), edges)._with_axes(most)

    def _block(self, low: Floats, high: Floats, margin: int) -> tuple[Indices, Indices]:
        ends = np.array(self.values.shape)[:, None] - 1
        first, last = self._pixels(low) - margin, self._pixels(high) + margin
        return np.maximum(first, 0), np.minimum(last, ends)

    def _pixels(self, x: Floats | list[Floats]) -> Indices:
        rows = zip(self.edges, x, strict=False)
        return np.array([edges[1:-1].searchsorted(row, "right") for edges, row in rows])

    @cached_property
    def _solid(self) -> Floats:
        """The kernels take three axes."""
        return np.ascontiguousarray(self.values).reshape([*self.values.shape, 1, 1][:3])

    @cached_property
    def _knots(self) -> tuple[Floats, ...]:
        return *self.centres, *np.zeros((3 - self.dimension, 1))


def shown(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.10g}" for x in point) + ")"


def _padded(rows: np.ndarray) -> np.ndarray:
    padded = np.zeros((3, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded
