"""The profile w ↦ l(F(w)) of a GSLF, and where it jumps."""

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices, sorted_rows
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.jump_field import Profile, Profiles, check_range, gaussian_values
from gslf_uq.fields.levy.batch import LevyPaths
from gslf_uq.fields.levy.paths import LevyPath, SteppedPath
from gslf_uq.fields.transform import Transform

LEAST_STEP = 1e-12


def checked_step(step: float | None, resolution: float | None) -> float | None:
    """`step`, if a path drawn on the grid `resolution` can be read on it."""
    if step is None:
        return None
    checks.positive("step", step)
    least = resolution or LEAST_STEP
    if step < least:
        raise InputError(
            f"step must be at least {least:.3g}, the resolution of the process, not {step}."
        )
    return float(step)


class LevyProfile(Profile):
    """w ↦ l(F(w)) for one path l, read on the grid of `step` if there is one."""

    def __init__(
        self, path: LevyPath, transform: Transform, step: float | None, resolution: float | None
    ) -> None:
        self._exact, self._transform, self._resolution = path, transform, resolution
        self._path = path if step is None else SteppedPath(path, step)

    def __call__(self, w: npt.ArrayLike) -> Floats:
        values = gaussian_values(w)
        return self._path(self._transform(values.ravel())).reshape(values.shape)

    def interfaces(self, low: float, high: float, budget: int = 16) -> Floats:
        check_range(low, high, budget)
        pieces = self._transform.pieces(low, high)
        times = self._path.jump_times(*pieces.extremes(low, high), budget)
        roots = pieces.crossings(times, low, high)[0]
        if pieces.jumps.size:
            # A jump of F passes over many times at once, and counts if it changes the value.
            sides = pieces.jumps[(pieces.jumps[:, 1] > low) & (pieces.jumps[:, 1] < high)]
            passed = sides[:, 0].searchsorted(roots, "right") > sides[:, 1].searchsorted(roots)
            changed = np.diff(self(sides)).ravel() != 0
            roots = np.concatenate([roots[~passed], sides[changed, 1]])
        return np.unique(roots)

    def stepped(self, step: float | None) -> Profile:
        step = checked_step(step, self._resolution)
        return LevyProfile(self._exact, self._transform, step, self._resolution)


class LevyProfiles(Profiles):
    """The profiles of a batch, with F evaluated and inverted for all of them at once."""

    def __init__(
        self, paths: LevyPaths, transform: Transform, step: float | None, resolution: float | None
    ) -> None:
        super().__init__(lambda place: LevyProfile(paths.path(place), transform, step, resolution))
        self._paths, self._transform = paths, transform
        if step is not None:
            self._paths = LevyPaths(lambda place: SteppedPath(paths.path(place), step))

    def __call__(self, w: Floats, sample_ids: Indices) -> Floats:
        return self._paths(self._transform(gaussian_values(w)), sample_ids)

    def interfaces(self, lows: Floats, highs: Floats, budget: int) -> Floats:
        check_range(float(lows.min()), float(highs.max()), budget)
        # Each sample gets the table that it would alone, and so the same roots to the last bit.
        tables = [*map(self._transform.pieces, lows.tolist(), highs.tolist())]
        numbers = {pieces: k for k, pieces in enumerate(dict.fromkeys(tables))}
        if any(pieces.jumps.size for pieces in numbers):
            return super().interfaces(lows, highs, budget)
        groups, (starts, ends) = np.array([*map(numbers.get, tables)]), np.empty((2, len(lows)))
        for pieces, k in numbers.items():
            own = groups == k
            starts[own], ends[own] = pieces.all_extremes(lows[own], highs[own])
        times, sample_ids = self._paths.jump_times(starts, ends, budget)
        found = []
        for pieces, k in numbers.items():
            own = groups[sample_ids] == k
            roots, which, _ = pieces.crossings(times[own], lows.min(), highs.max())
            found.append((roots, sample_ids[own][which]))
        roots, sample_ids = map(np.concatenate, zip(*found, strict=True))
        inside = (roots > lows[sample_ids]) & (roots < highs[sample_ids])
        return sorted_rows(roots[inside], sample_ids[inside], len(lows))
