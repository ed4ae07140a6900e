"""The rule w ↦ l(F(w)) by which a GSLF reads its Lévy process."""

from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.levy import LevyProcess
from gslf_uq.fields.levy.paths import stepped
from gslf_uq.fields.transform import Transform

LEAST_STEP = 1e-12


def checked_step(step: float | None, resolution: float | None) -> float | None:
    """Return `step`, if a path drawn on the grid `resolution` can be read on it."""
    if step is None:
        return None
    checks.positive("step", step)
    least = resolution or LEAST_STEP
    if step < least:
        raise InputError(
            f"step must be at least {least:.3g}, the resolution of the process, not {step}."
        )
    return float(step)


@dataclass(frozen=True)
class Subordination:
    """The process l, the transform F, and the step ε on whose grid l is read, if there is one."""

    levy: LevyProcess
    transform: Transform
    step: float | None

    def stepped(self, step: float | None) -> "Subordination":
        return Subordination(self.levy, self.transform, checked_step(step, self.levy.resolution))

    def sample(self, w: Floats, rng: np.random.Generator) -> Floats:
        """Draw l(F(w)) by its increments, with one path l for each row of w."""
        times = stepped(self.transform(w), self.step)
        order = times.argsort(axis=-1)
        spans = np.diff(np.take_along_axis(times, order, axis=-1), prepend=0)
        increments, values = np.zeros((2, *w.shape))
        increments[spans > 0] = self.levy.sample(spans[spans > 0], rng)
        np.put_along_axis(values, order, increments.cumsum(axis=-1), axis=-1)
        return values
