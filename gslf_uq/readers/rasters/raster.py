"""Values on a lattice of boxes, the pixels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.readers.files import place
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
    """Values on pixels. Points are shaped (d, n), and axes beyond the raster's are ignored.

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
        """The values of the points' pixels. A point between two belongs to the upper one."""
        return self.values[tuple(self._pixels(x))]

    def linear(self, x: Floats) -> Floats:
        """Interpolate multilinearly between the centres, and level beyond the outermost ones."""
        return kernels.interpolate(self._solid, *self._knots, _padded(x[: self.dimension]))

    def linear_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        corners = (_padded(x[: self.dimension]) for x in (low, high))
        return kernels.interpolated_range(self._solid, *self._knots, *corners)

    def bumps(self, low: Floats, high: Floats, margin: int = 0) -> Floats:
        """In each box, the height of the highest ridge or valley, as a share of the range."""
        return kernels.bumps(self._solid, *map(_padded, self._block(low, high, margin)))

    def scan(self, low: Floats, high: Floats, margin: int = 0) -> Scan:
        """Summarise the pixels that meet each box, and `margin` more on all sides."""
        first, last = self._block(low, high, margin)
        widths = [*map(np.diff, self.edges), *np.ones((3 - self.dimension, 1))]
        least, most, varies, thinnest = kernels.scan(
            self._solid, *widths, _padded(first), _padded(last)
        )
        own = slice(self.dimension)
        return Scan(least, most, varies[own], last - first + 1, thinnest[own])

    def within(self, box: Floats, margin: int) -> "Raster":
        """The pixels that meet a box, and so many around them. They must cover it."""
        shape = self.values.shape
        # A single layer is a map, and a single row of layers a section.
        if len(axes := remaining_axes(shape, box.shape[1])) > box.shape[1]:
            raise InputError(
                f"it has {' × '.join(map(str, shape))} cells, but the domain is {box.shape[1]}D. "
                "Save the layer or the row that you mean as a file of its own."
            )
        values = self.values.reshape([shape[axis] for axis in axes])
        raster = Raster(values, tuple(self.edges[axis] for axis in axes))
        box = box[:, : raster.dimension]
        ends = np.transpose([edges[[0, -1]] for edges in raster.edges])
        widths = np.transpose([np.diff(edges)[[0, -1]] for edges in raster.edges])
        inner = box + np.array([[1], [-1]]) * _SHORTFALL * np.minimum(widths, np.ptp(box, axis=0))
        if (inner[0] < ends[0]).any() or (inner[1] > ends[1]).any():
            raise InputError(
                f"it does not cover the domain: it reaches from {place(ends[0])} to "
                f"{place(ends[1])}, and the domain from {place(box[0])} to {place(box[1])}. Check "
                "that both have the same units and origin, or enlarge the raster."
            )
        first, last = np.squeeze(raster._block(inner[0, :, None], inner[1, :, None], margin), 2)
        edges = (e[i : j + 2] for e, i, j in zip(raster.edges, first, last, strict=True))
        return Raster(raster.values[*map(slice, first, last + 1)].copy(), tuple(edges))

    def missing_in(self, corners: Floats) -> Mask:
        """The pixels without a value that overlap some simplices, shaped (d, count, corners)."""
        if (missing := np.isnan(self._solid)).any():
            edges = *self.edges, *np.tile([-1.0, 1.0], (3 - self.dimension, 1))
            x = _padded(corners[: self.dimension])
            ends = np.array([_padded(self._pixels(end)) for end in (x.min(axis=2), x.max(axis=2))])
            missing = kernels.overlapped(missing, tuple(map(np.array, edges)), x, ends, _SHORTFALL)
        return missing.reshape(self.values.shape)

    def filled(self) -> "Raster":
        """The raster with the nearest value in the place of each missing one."""
        if not (missing := np.isnan(self.values)).any():
            return self
        steps = [np.diff(edges).mean() for edges in self.edges]
        sources = distance_transform_edt(
            missing, steps, return_distances=False, return_indices=True
        )
        return Raster(self.values[tuple(sources)], self.edges)

    def merged(self) -> "Raster":
        """The raster with equal neighbouring slices joined, so that every inner edge has a jump."""
        values, edges = self.values, []
        for axis, own in enumerate(self.edges):
            others = tuple(k for k in range(self.dimension) if k != axis)
            starts = np.append(True, (np.diff(values, axis=axis) != 0).any(axis=others))
            values = values.compress(starts, axis)
            edges.append(own[np.append(starts, True)])
        return Raster(values, tuple(edges))

    def _block(self, low: Floats, high: Floats, margin: int) -> tuple[Indices, Indices]:
        ends = np.array(self.values.shape)[:, None] - 1
        first, last = self._pixels(low) - margin, self._pixels(high) + margin
        return np.maximum(first, 0), np.minimum(last, ends)

    def _pixels(self, x: Floats | list[Floats]) -> Indices:
        rows = zip(self.edges, x, strict=False)
        return np.array([edges[1:-1].searchsorted(row, "right") for edges, row in rows])

    @cached_property
    def _solid(self) -> Floats:
        """The values with three axes, as the kernels take them."""
        return np.ascontiguousarray(self.values).reshape([*self.values.shape, 1, 1][:3])

    @cached_property
    def _knots(self) -> tuple[Floats, ...]:
        return *self.centres, *np.zeros((3 - self.dimension, 1))


def remaining_axes(shape: tuple[int, ...], count: int) -> list[int]:
    """The axes that remain when the last ones of one pixel are dropped, down to `count`."""
    flat = [axis for axis, size in enumerate(shape) if size == 1][::-1]
    return [axis for axis in range(len(shape)) if axis not in flat[: max(len(shape) - count, 0)]]


def _padded(rows: np.ndarray) -> np.ndarray:
    padded = np.zeros((3, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded
