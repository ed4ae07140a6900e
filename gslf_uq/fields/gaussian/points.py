"""Points and boxes. Moments take points shaped (..., d); paths take rows shaped (d, n)."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError


def as_floats(name: str, value: object) -> Floats:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {value!r:.80}.") from None


def as_points(points: ArrayLike) -> Floats:
    """Finite points shaped (..., d). A bare number is a point in 1D."""
    array = np.atleast_1d(as_floats("points", points))
    if not 1 <= array.shape[-1] <= 3:
        raise InputError(f"points must be shaped (..., d) with d = 1, 2 or 3, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("points must have finite coordinates.")
    return array


def as_rows(points: Floats) -> Floats:
    return points.reshape(-1, points.shape[-1]).T


def at_pairs(function: Callable[..., Floats], p: Floats, q: Floats, size: int) -> Floats:
    """Apply a function of two arrays shaped (n, d) to points that broadcast, `size` at a time."""
    p, q = np.broadcast_arrays(p, q)
    first, second = as_rows(p).T, as_rows(q).T
    result = np.empty(len(first))
    for part in chunks(len(result), size):
        result[part] = function(first[part], second[part])
    return result.reshape(p.shape[:-1])


def chunks(total: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def lattice(axes: list[Floats]) -> Floats:
    """The tensor product of `axes`, shaped (n_1, ..., n_d, d)."""
    return np.moveaxis(np.array(np.meshgrid(*axes, indexing="ij", copy=False)), 0, -1)


class Box:
    """The region [[lows], [highs]] on which a sampler draws."""

    def __init__(self, corners: ArrayLike) -> None:
        array = as_floats("box", corners).copy()
        if array.shape == (2,):
            array = array[:, None]
        if array.ndim != 2 or len(array) != 2 or not 1 <= array.shape[1] <= 3:
            raise InputError(f"box must be [[lows], [highs]] in 1D, 2D or 3D, not {corners!r:.80}.")
        if not (np.isfinite(array).all() and (array[0] < array[1]).all()):
            raise InputError(f"box must be finite, with lows below highs, not {array.tolist()}.")
        self.corners = array
        self.low, self.high = array
        self.size = self.high - self.low
        self.dimension = len(self.low)
        slack = 1e-9 * self.size + 16 * np.spacing(np.abs(array).max(axis=0))
        self._limits = list(zip(self.low.tolist(), self.high.tolist(), slack.tolist(), strict=True))

    def rows(self, x: ArrayLike) -> Floats:
        """The coordinates of `x` as d rows. Points outside by rounding are moved onto the box."""
        rows = as_floats("points", x)
        if rows.ndim < 2:
            rows = rows.reshape((1, -1) if self.dimension == 1 else (-1, 1))
        if rows.ndim != 2 or len(rows) not in (self.dimension, 3):
            shapes = " or ".join(f"({d}, n)" for d in sorted({self.dimension, 3}))
            raise InputError(f"points must be shaped {shapes}, not {np.shape(x)}.")
        rows = np.ascontiguousarray(rows[: self.dimension])
        if not rows.size:
            return rows
        extent = zip(rows.min(1).tolist(), rows.max(1).tolist(), self._limits, strict=True)
        if all(low <= least and most <= high for least, most, (low, high, _) in extent):
            return rows
        if not (inside := self.holds(rows.T)).all():
            raise InputError(
                f"the point {rows[:, inside.argmin()].tolist()} is outside the sampler's box "
                f"{self.corners.tolist()}. Make the sampler with a larger box."
            )
        return np.clip(rows, self.low[:, None], self.high[:, None])

    def holds(self, points: Floats) -> Mask:
        """Which of the points, shaped (n, d), lie in the box up to rounding."""
        low, high, slack = np.transpose(self._limits)
        return ((points >= low - slack) & (points <= high + slack)).all(axis=1)

    def scattered(self, count: int) -> Floats:
        """Evenly spread points in the box, shaped (count, d) and the same in every run."""
        root = (1.618033988749895, 1.324717957244746, 1.220744084605759)[self.dimension - 1]
        steps = root ** -np.arange(1.0, self.dimension + 1)  # a generalised golden-ratio sequence
        return self.low + self.size * ((0.5 + np.arange(count)[:, None] * steps) % 1)
