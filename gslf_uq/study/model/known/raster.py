"""A known field from a raster."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.formulas.interval_arithmetic import Interval
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample import LevelSet, Simplices, Sites
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.montecarlo.running.identity import digest
from gslf_uq.readers.files import place
from gslf_uq.readers.rasters.raster import Raster, Scan
from gslf_uq.readers.rasters.stored import marked_missing, note_codes, stray_codes
from gslf_uq.study.file.known_table import KnownTable
from gslf_uq.study.model.known.base import KnownField, span

#: Fitted meshes follow a raster that adds no more cells than this to level 1.
MOST_PIECES = 300_000
# The pieces of a simplex for each pixel in its bounding box, by dimension.
_PIECES = {1: 1, 2: 2, 3: 8}
# Of a simplex's extent. An edge of a pixel that is nearer to its side lies on that side.
_INSET = 1e-7


class Texture(NamedTuple):
    """What a raster has in and around each of some cells.

    Attributes:
        values: Their range.
        thin: The share of that range in features that a mesh of these cells does not resolve.
        halvings: How often a cell must be halved to be half as wide as its pixels.
    """

    values: Interval
    thin: Floats
    halvings: Floats


class RasterField(KnownField):
    """A field that is constant on each pixel, or multilinear between their centres."""

    def __init__(self, name: str, table: KnownTable, whole: Raster, domain: Domain) -> None:
        super().__init__()
        self.is_continuous = table.interpolation == "linear"
        part = whole.within(domain.box, margin=int(self.is_continuous))
        part = Raster(marked_missing(part.values, None), part.edges)
        content = digest(str(part.values.shape), part.values, *part.edges)
        self.identity = {"content": content, "interpolation": table.interpolation}
        cells = domain.mesh(1).simplices
        if (is_code := stray_codes(part.values)).any():
            inside = Raster(np.where(is_code, np.nan, 0), part.edges).missing_in(cells.x)
            self.notes += note_codes(part.values[inside], table.nodata)
            if self.is_continuous:  # those outside the domain would reach into it
                part = Raster(np.where(is_code & ~inside, np.nan, part.values), part.edges)
        self._raster = raster = self._filled(part, table.fill, cells)
        self.summary = (
            f"{' × '.join(map(str, raster.values.shape))} pixels over the domain, "
            f"{span(raster.values)}, {table.interpolation}"
        )
        if self.is_continuous:
            return
        self._raster = raster = raster.merged()
        scan = raster.scan(*_inside(cells))
        counts = np.where(scan.varies, scan.counts, 1).prod(axis=0)
        self.pieces = _PIECES[domain.dimension] * int((counts - 1).sum())
        if self.pieces <= MOST_PIECES:
            axes = np.flatnonzero(scan.varies.any(axis=1)).tolist()
            self.lines = {f"{name} along {'xyz'[axis]}": axis for axis in axes}

    def _filled(self, raster: Raster, fill: float | str | None, cells: Simplices) -> Raster:
        """Fill missing values. Those outside the domain take the nearest, for its rim."""
        needed = raster.missing_in(cells.x)
        if count := np.count_nonzero(needed):
            if fill is None:
                first = np.unravel_index(needed.argmax(), needed.shape)
                centre = np.array([row[k] for row, k in zip(raster.centres, first, strict=True)])
                raise InputError(
                    f"{count:,} of its pixels in the domain have no value, the first at "
                    f"{place(centre)}. Leave them out of the domain, or set fill to a number or to "
                    '"nearest".'
                )
            self.identity["fill"] = fill
            self.notes.append(f"{count:,} pixels in the domain have no value, and take {fill}.")
            if not isinstance(fill, str):
                raster = Raster(np.where(needed, fill, raster.values), raster.edges)
        if np.isnan(raster.values).all():
            raise InputError("none of its pixels in the domain has a value.")
        return raster.filled()

    def _values(self, sites: Sites) -> Floats:
        if self.is_continuous:
            return self._raster.linear(sites.x)
        x = [*sites.x]
        for line in self.lines.keys() & sites.bands.keys():
            x[self.lines[line]] = sites.bands[line]
        return self._raster.nearest(x)

    def range_on(self, simplices: Simplices) -> Interval:
        if not self.is_continuous:
            return Interval(*self._scan(simplices)[:2])
        if self not in simplices.cache:
            ends = simplices.x.min(axis=2), simplices.x.max(axis=2)
            simplices.cache[self] = Interval(*self._raster.linear_range(*ends))
        return simplices.cache[self]

    def level_set(self, line: str) -> LevelSet:
        axis = self.lines[line]
        edges = self._raster.edges[axis][1:-1]

        def levels(low: PerSample, high: PerSample) -> Floats:
            return edges[(edges > np.min(low)) & (edges < np.max(high))]

        return LevelSet(lambda sites: sites.x[axis], levels)

    def jumps_in(self, line: str, simplices: Simplices) -> Mask:
        return self._scan(simplices).varies[self.lines[line]]

    def texture(self, cells: Simplices) -> Texture:
        """Find the thin features near cells: ridges, valleys, and the corners of followed jumps."""
        raster, x = self._raster, cells.x[: self._raster.dimension]
        low, high, extent = x.min(axis=2), x.max(axis=2), np.ptp(x, axis=2)
        if self.is_followed:
            near = raster.scan(low - _INSET * extent, high + _INSET * extent)
            thin = (near.varies.sum(axis=0) > 1).astype(float)
        else:
            around = low - extent / 2, high + extent / 2
            near, thin = raster.scan(*around, margin=1), self._relief.bumps(*around, margin=1)
        across = np.where(near.varies, extent / near.thinnest, 0).max(axis=0)
        halvings = np.log2(np.maximum(2 * across, 1e-9))
        return Texture(Interval(near.low, near.high), thin, halvings)

    @property
    def is_followed(self) -> bool:
        return not self.is_continuous and self.pieces <= MOST_PIECES

    @cached_property
    def _relief(self) -> Raster:
        """The raster on a scale where a wall stands out, among conductivities or their logs."""
        values = self._raster.values
        shares = (values - values.min()) / (np.ptp(values) or 1)
        return Raster(shares + np.log10(shares + 1e-6) / 6, self._raster.edges)

    def _scan(self, simplices: Simplices) -> Scan:
        if self not in simplices.cache:
            simplices.cache[self] = self._raster.scan(*_inside(simplices))
        return simplices.cache[self]


def _inside(simplices: Simplices) -> tuple[Floats, Floats]:
    """The simplices' bounding boxes, without their sides."""
    low, high = simplices.x.min(axis=2), simplices.x.max(axis=2)
    inset = np.minimum(_INSET * (high - low) + 8 * np.spacing(np.abs(high)), (high - low) / 2)
    return low + inset, np.maximum(high - inset, low + inset)
