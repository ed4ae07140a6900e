"""The profile w ↦ l(F(w)) of a GSLF, and where it jumps."""

from functools import cache

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices, sorted_rows
from gslf_uq.fields.jump_field import Profile, Profiles, check_range, gaussian_values
from gslf_uq.fields.levy.batch import LevyPaths
from gslf_uq.fields.levy.paths import LevyPath, SteppedPath
from gslf_uq.fields.subordination import Subordination


class LevyProfile(Profile):
    """The map w ↦ l(F(w)) of one path l."""

    def __init__(self, path: LevyPath, rule: Subordination) -> None:
        self._exact, self._rule, self._transform = path, rule, rule.transform
        self._path = path if rule.step is None else SteppedPath(path, rule.step)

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
        return LevyProfile(self._exact, self._rule.stepped(step))


class LevyProfiles(Profiles):
    """The profiles of a batch, with F evaluated and inverted for all of them at once."""

    def __init__(self, paths: LevyPaths, rule: Subordination) -> None:
        profile = cache(lambda place: LevyProfile(paths.path(place), rule))
        self.profile, self._transform = profile, rule.transform
        self._paths = paths if rule.step is None else LevyPaths(lambda k: profile(k)._path)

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
            starts[own], ends[own] = pieces.extremes(lows[own], highs[own])
        times, sample_ids = self._paths.jump_times(starts, ends, budget)
        found = []
        for pieces, k in numbers.items():
            own = groups[sample_ids] == k
            roots, which, _ = pieces.crossings(times[own], lows.min(), highs.max())
            found.append((roots, sample_ids[own][which]))
        roots, sample_ids = map(np.concatenate, zip(*found, strict=True))
        inside = (roots > lows[sample_ids]) & (roots < highs[sample_ids])
        return sorted_rows(roots[inside], sample_ids[inside], len(lows))
