"""Maximising the likelihood by Newton steps within a trust region.

SciPy's bounded minimisers take no curvature or need several times the factorisations.
"""

import math

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.fitting.likelihood import Likelihood, Trial
from gslf_uq.fields.fitting.parameters import ANGLE, NOISE, Parameters

_MOST_STEPS = 100
_SCOUTED = 300  # points, on which every start is followed to its maximum


def units(trial: Trial) -> Floats:
    """The step of each parameter over which a quadratic model may hold."""
    sizes = np.ones(len(trial.theta))
    error = 1 / math.sqrt(max(trial.derivatives[1][NOISE, NOISE], 1.0))
    sizes[NOISE] = max(0.7 * trial.theta[NOISE], 2 * error)
    return sizes


def newton_step(
    parameters: Parameters,
    trial: Trial,
    free: Indices,
    radius: float,
    given: Floats | None = None,
    curvature: Floats | None = None,
) -> tuple[Floats, float]:
    """The best step of the `free` entries besides a `given` one, and the deviance's change."""
    gradient, information = trial.derivatives
    curvature = information if curvature is None else curvature
    step = np.zeros_like(gradient) if given is None else given.copy()
    unit = units(trial)[free]
    values, vectors = linalg.eigh(curvature[np.ix_(free, free)] * np.outer(unit, unit))
    roots = np.sqrt(np.maximum(values, 1e-8))
    side = -vectors.T @ ((gradient + curvature @ step)[free] * unit) / roots
    low = np.maximum((parameters.lower - trial.theta)[free] / unit, -radius)
    high = np.minimum((parameters.upper - trial.theta)[free] / unit, radius)
    step[free] = unit * optimize.lsq_linear((vectors * roots).T, side, (low, high), "bvls").x
    return step, float(gradient @ step + step @ curvature @ step / 2)


def moved(parameters: Parameters, theta: Floats, step: Floats) -> Floats:
    """A step that ends at a bound but for rounding ends on it."""
    ends = np.clip(theta + step, parameters.lower, parameters.upper)
    for bound in (parameters.lower, parameters.upper):
        ends = np.where(np.abs(ends - bound) < 1e-9 * np.abs(step), bound, ends)
    return ends


def descend(likelihood: Likelihood, trial: Trial, free: Indices, tolerance: float) -> Trial:
    """Vary the `free` entries until a step promises to gain less deviance than `tolerance`."""
    parameters, radius, curvature = likelihood.parameters, 1.0, trial.derivatives[1]
    for _ in range(_MOST_STEPS if math.isfinite(trial.deviance) else 0):
        step, promised = newton_step(parameters, trial, free, radius, curvature=curvature)
        if promised > -tolerance:
            break
        new = likelihood(moved(parameters, trial.theta, step), derive_below=trial.deviance)
        kept = (new.deviance - trial.deviance) / promised
        if kept < 0.25:
            radius = np.abs(step / units(trial)).max() / 3
        elif kept > 0.7:
            radius = min(2 * radius, 2)
        if kept > 0:
            trial, curvature = new, _corrected(new, step, new.derivatives[0] - trial.derivatives[0])
    return trial


def _corrected(trial: Trial, step: Floats, change: Floats) -> Floats:
    """The information, scaled along the last step to the curvature that was met there."""
    information = trial.derivatives[1]
    image = information @ step
    if (expected := step @ image) <= 1e-12:
        return information
    ratio = np.clip(step @ change / expected, 0.2, 5)
    return information + (ratio - 1) * np.outer(image, image) / expected


def maximum(likelihood: Likelihood, start: Floats) -> Trial:
    parameters = likelihood.parameters
    best = descend(likelihood, likelihood(start), parameters.free, 1e-5)
    theta = parameters.canonical(best.theta)
    return best if np.array_equal(theta, best.theta) else likelihood(theta)


def best_start(likelihood: Likelihood) -> Floats:
    """The best of several maxima. The others stay among the trials, where intervals find them."""
    parameters = likelihood.parameters
    chosen = _scouted(likelihood.points)
    scout = Likelihood(likelihood.points[chosen], likelihood.values[chosen], parameters)
    starts = parameters.starts()
    ends = [descend(scout, scout(start), parameters.free, 0.02) for start in starts]
    distinct = {round(end.deviance, 1): parameters.canonical(end.theta) for end in ends}
    # A part of the points may show no correlation where all of them do.
    rivals = [*distinct.values(), *starts[:3]]
    rivals.sort(key=lambda theta: likelihood(theta, -math.inf).deviance)
    found = [descend(likelihood, likelihood(rivals[0]), parameters.free, 0.02)]
    if parameters.turns:  # lines of holes hardly tell an angle from its mirror image
        mirrored = found[0].theta.copy()
        mirrored[ANGLE] = 2 * parameters.bearing - mirrored[ANGLE]
        found.append(descend(likelihood, likelihood(mirrored), parameters.free, 0.05))
    return min(found, key=lambda trial: trial.deviance).theta


def _scouted(points: Floats) -> Indices:
    """Choose small clusters all over the site, so that both short and long distances occur."""
    if len(points) <= _SCOUTED:
        return np.arange(len(points))
    centres = np.random.default_rng(0).choice(len(points), _SCOUTED // 3, replace=False)
    return np.unique(KDTree(points).query(points[centres], 3)[1])
