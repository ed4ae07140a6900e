"""`fit`: from points and values to a field, in the user's units."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.fitting import verdicts
from gslf_uq.fields.fitting.likelihood import JITTER, Likelihood
from gslf_uq.fields.fitting.parameters import ANGLE, LENGTH, NOISE, NU, SIGMA, Parameters
from gslf_uq.fields.fitting.profiles import RISE, ProfileLikelihood
from gslf_uq.fields.fitting.search import best_start
from gslf_uq.fields.gaussian import GaussianField, Matern
from gslf_uq.fields.gaussian.points import as_floats

FEWEST_PLACES, MOST_POINTS = 6, 5000


@dataclasses.dataclass(frozen=True)
class Fit:
    """A Matérn field with a constant mean, and the standard deviation of a value about it."""

    nu: float
    sigma: float
    correlation_length: float | tuple[float, ...]
    angle: float
    noise: float
    mean: float
    #: The 95% interval of each fitted parameter, or one for each axis. An end may be 0 or infinite.
    intervals: dict[str, Any]
    #: `rmse` and `coverage` of leave-one-out predictions, and the `spread` of the values.
    cross_validation: dict[str, float]
    #: For each parameter that the data do not determine, a sentence that says so.
    undetermined: dict[str, str]
    notes: list[str]
    log_likelihood: float
    #: Which of the values were used, and the prediction of each from the other places.
    used: Indices = dataclasses.field(repr=False)
    predictions: Floats = dataclasses.field(repr=False)
    prediction_deviations: Floats = dataclasses.field(repr=False)

    @property
    def field(self) -> GaussianField:
        model = Matern(self.nu, self.sigma, self.correlation_length, self.angle)
        return GaussianField(model, self.mean)


def fit(
    points: ArrayLike, values: ArrayLike, nu: float | None = None, anisotropic: bool = False
) -> Fit:
    """Fit a Matérn field and noise to measurements, by restricted maximum likelihood.

    Args:
        points: Where they were made, shaped (n, d).
        values: The n measured values.
        nu: The smoothness, if it is not to be fitted.
        anisotropic: Fit a length for each axis, and the angle by which they are turned about z.

    Returns:
        The parameters with their intervals, and the `field` that has them.
    """
    if nu is not None and not 0.05 <= (nu := checks.positive("nu", nu)) <= 100:
        raise InputError(f"nu must lie between 0.05 and 100 for a fit, not {nu:g}.")
    all_points, all_values = _checked(points, values)
    used = _without_copies(all_points, all_values)
    points, values = all_points[used], all_values[used]
    centre, spread = float(values.mean()), float(values.std(ddof=1))
    # Coordinates in the millions would lose their last digits when turned and scaled.
    points = points - points.min(axis=0)
    parameters = Parameters(points, nu, anisotropic)
    likelihood = Likelihood(points, (values - centre) / spread, parameters)
    # On a busy machine, BLAS threads that wait for each other make a fit up to 30 times slower.
    with threadpool_limits(1):
        profiles = ProfileLikelihood(likelihood, best_start(likelihood))
        best = profiles.best
        errors, deviations = spread * likelihood.leave_one_out(best.theta)

    validation = {
        "rmse": math.sqrt(np.mean(errors**2)),
        "coverage": float(np.mean(errors**2 <= RISE * deviations**2)),
        "spread": spread,
    }
    intervals = _intervals(profiles, centre, spread)
    lengths = np.exp(best.theta[parameters.entries]).tolist()
    constant = (len(values) - 1) * math.log(2 * math.pi * spread**2) - math.log(len(values))
    sigma = spread * math.exp(best.theta[SIGMA])
    too_smooth = bool(np.median(deviations) ** 2 < 30 * JITTER * sigma**2)
    undetermined = verdicts.undetermined(intervals, parameters, profiles.uncorrelated, too_smooth)
    notes = verdicts.notes(points, values, len(all_values), errors / deviations, parameters)
    return Fit(
        nu=nu or math.exp(best.theta[NU]),
        sigma=sigma,
        correlation_length=tuple(lengths) if parameters.anisotropic else lengths[0],
        angle=math.degrees(best.theta[ANGLE]),
        noise=spread * math.sqrt(best.theta[NOISE]),
        mean=float(centre + spread * best.mean),
        intervals=intervals,
        cross_validation=validation,
        undetermined=undetermined,
        notes=verdicts.rough(intervals, undetermined) + notes,
        log_likelihood=-float(best.deviance + constant) / 2,
        used=used,
        predictions=values - errors,
        prediction_deviations=deviations,
    )


def _checked(points: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    points, values = as_floats("points", points), as_floats("values", values)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or values.shape != points.shape[:1]:
        raise InputError(
            "points must be shaped (n, d) with d = 1, 2 or 3, and values (n,), "
            f"not {points.shape} and {values.shape}."
        )
    if not (sound := (np.abs(np.column_stack([points, values])) < 1e90).all(axis=1)).all():
        index = sound.argmin()
        raise InputError(
            f"points and values must be finite and below 1e90, but at index {index} they are "
            f"{points[index].tolist()} and {values[index]}. Leave that one out."
        )
    if (places := len(np.unique(points, axis=0))) < FEWEST_PLACES:
        raise InputError(f"a fit needs values at {FEWEST_PLACES} places or more, not {places}.")
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise InputError(f"all values are {values[0]:g}, so there is no variation to fit.")
    return points, values


def _without_copies(points: Floats, values: Floats) -> Indices:
    """The first of rows that agree in place and value. A copy would prove the noise to be 0."""
    used = np.unique(np.column_stack([points, values]), axis=0, return_index=True)[1]
    if len(used) > MOST_POINTS:
        raise InputError(
            f"a fit takes at most {MOST_POINTS:,} points, and these are {len(used):,}. Fit a part "
            "of the site, or a random choice of the rows."
        )
    return used  # sorted by place, so that the order of the rows does not matter


def _intervals(profiles: ProfileLikelihood, centre: float, spread: float) -> dict[str, Any]:
    parameters, ends = profiles.parameters, profiles.ends
    lengths = [
        [0.0, math.inf] if axis in parameters.unseen else np.exp(ends[entry]).tolist()
        for axis, entry in enumerate(parameters.entries)
    ]
    intervals = {
        "sigma": (spread * np.exp(ends[SIGMA])).tolist(),
        "correlation_length": lengths if parameters.anisotropic else np.exp(ends[LENGTH]).tolist(),
        "noise": (spread * np.sqrt(ends[NOISE])).tolist(),
        "mean": (centre + spread * np.array(profiles.mean)).tolist(),
    }
    if NU in ends:
        intervals["nu"] = np.exp(ends[NU]).tolist()
    if ANGLE in ends:
        bounded = np.isfinite(ends[ANGLE]).all() and not profiles.uncorrelated
        intervals["angle"] = np.degrees(ends[ANGLE]).tolist() if bounded else [-math.inf, math.inf]
    return intervals
