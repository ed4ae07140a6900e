"""Draws from the joint law of a GSLF at a few points."""

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian import GaussianField
from gslf_uq.fields.levy import LevyProcess
from gslf_uq.fields.levy.paths import cell_of
from gslf_uq.fields.transform import Transform


def draw_gaussian(
    gaussian: GaussianField, points: npt.ArrayLike, size: int, rng: np.random.Generator
) -> Floats:
    """`size` draws of W at `points` of shape (n, d), as an array of shape (size, n)."""
    mean = gaussian.mean_at(points)
    if mean.ndim != 1:
        raise InputError(f"points must have the shape (n, d), not {np.shape(points)}.")
    need = 64.0 * mean.size * (mean.size + size)
    checks.require_memory(need, "the joint sample", "Lower size, or use a sampler for many points.")
    rows = np.asarray(points, dtype=float)
    variances, axes = np.linalg.eigh(gaussian.covariance(rows[:, None], rows[None]))
    if variances.min(initial=0) < -1e-8 * variances.max(initial=0):
        raise InputError("the covariance is not positive definite at these points.")
    root = axes * np.sqrt(np.maximum(variances, 0))
    return mean + rng.standard_normal((size, mean.size)) @ root.T


def subordinate(
    levy: LevyProcess, transform: Transform, step: float | None, w: Floats, rng: np.random.Generator
) -> Floats:
    """l(F(w)), with one path l for each row of w, drawn by its increments."""
    times = transform(w)
    if step is not None:
        times = step * cell_of(times, step)
    order = times.argsort(axis=-1)
    spans = np.diff(np.take_along_axis(times, order, axis=-1), prepend=0)
    increments, values = np.zeros((2, *w.shape))
    increments[spans > 0] = levy.sample(spans[spans > 0], rng)
    np.put_along_axis(values, order, increments.cumsum(axis=-1), axis=-1)
    return values
