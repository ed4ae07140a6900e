"""Measurements of a field: where, what, how precisely, and what to call each in a message."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.points import as_floats

_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class Holes:
    """Measurements of a field at points, such as boreholes.

    Attributes:
        points: Shaped (n, d).
        noise: The standard deviation of each value about the field.
        rows: The number of each in its table, or in the arrays that were given.
    """

    points: Floats
    values: Floats
    noise: Floats
    rows: Indices

    @classmethod
    def of(cls, points: ArrayLike, values: ArrayLike, noise: ArrayLike = 0) -> "Holes":
        """Check a user's arrays, and make holes of them."""
        places, seen = as_floats("points", points).copy(), as_floats("values", values).copy()
        places = places[:, None] if places.ndim == 1 and seen.shape == places.shape else places
        if places.ndim != 2 or not len(places) or not 1 <= places.shape[1] <= 3:
            raise InputError(
                f"points must be shaped (n, d) with n ≥ 1 and d = 1, 2 or 3, not {places.shape}."
            )
        if seen.shape != (len(places),):
            raise InputError(
                f"values must have one number for each of the {len(places)} rows of points, not "
                f"the shape {seen.shape}."
            )
        errors = as_floats("noise", noise)
        if errors.shape not in ((), seen.shape) or not ((errors >= 0) & (errors < 1e100)).all():
            raise InputError(
                "noise must be a standard deviation, zero or positive, or one for each point, "
                f"not {noise!r:.80}."
            )
        holes = cls(places, seen, np.full(len(seen), errors), np.arange(len(seen)))
        if not (finite := np.isfinite(places).all(axis=1) & np.isfinite(seen)).all():
            raise InputError(f"{holes.named(~finite)}: points and values must be finite.")
        return holes

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Mask | Indices) -> "Holes":
        return Holes(*(part[chosen] for part in self._parts))

    def __add__(self, other: "Holes") -> "Holes":
        self.require_dimension(other.points.shape[1])
        return Holes(*map(np.concatenate, zip(self._parts, other._parts, strict=True)))

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        return self.points, self.values, self.noise, self.rows

    def named(self, chosen: Mask | Iterable[int]) -> str:
        """Name some holes for a message, as in "rows 3 and 8"."""
        *others, last = map(str, np.unique(self.rows[np.asarray(chosen)]))
        if len(others) >= _MOST_NAMED:
            others, last = others[: _MOST_NAMED - 1], f"{len(others) + 2 - _MOST_NAMED} more"
        return f"rows {', '.join(others)} and {last}" if others else f"row {last}"

    def require_dimension(self, dimension: int) -> None:
        if self.points.shape[1] != dimension:
            raise InputError(
                f"the data have {self.points.shape[1]} coordinates, but the field is used in "
                f"{dimension}D."
            )

    def require_memory(self) -> None:
        checks.require_memory(
            80.0 * len(self) ** 2,
            f"conditioning on {len(self):,} points",
            "Average neighbouring measurements, or leave out those far from the domain.",
        )

    def merged(self) -> "Holes":
        """Merge the measurements at each place into one that says as much."""
        _, first, place = np.unique(self.points + 0.0, True, True, axis=0)
        if len(first) == len(self):
            return self
        place, is_exact = place.ravel(), self.noise**2 == 0
        # Beside an exact value, those with noise say nothing.
        has_exact = np.bincount(place, is_exact) > 0
        weights = np.where(has_exact[place], is_exact, np.where(is_exact, 1, self.noise) ** -2.0)
        total = np.bincount(place, weights)
        departures = self.values - self.values[first][place]
        values = self.values[first] + np.bincount(place, weights * departures) / total
        differs = is_exact & ~np.isclose(self.values, values[place], rtol=1e-12, atol=0)
        if differs.any():
            clash = is_exact & (place == place[differs.argmax()])
            low, high = self.values[clash].min(), self.values[clash].max()
            raise InputError(
                f"{self.named(clash)} are at the same place, with the values {low:.10g} and "
                f"{high:.10g}, but a field has one value there. Give the measurements a noise, "
                "or keep one of them."
            )
        noise = np.where(has_exact, 0.0, total**-0.5)
        return replace(self[first], values=values, noise=noise)[np.argsort(first)]
