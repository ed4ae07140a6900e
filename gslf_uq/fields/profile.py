"""The profile w ↦ l(F(w)) of a GSLF, and where it jumps."""

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.jump_field import Profile, check_range, gaussian_values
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
