"""The empirical variogram beside a fitted one. It is for the eye: the fit does not use it."""

import math
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.fitting.estimate import Fit
from gslf_uq.fields.gaussian import Matern
from gslf_uq.fields.gaussian.points import chunks

_BINS, _FEWEST_PAIRS = 16, 5
_CONE = math.cos(math.radians(25))


def variograms(points: Floats, values: Floats, fit: Fit) -> list[dict[str, Any]]:
    """Compute one variogram, or one for each principal axis along which there are pairs.

    Directions and distances are measured in correlation lengths, in which the model is isotropic.
    """
    directed = isinstance(fit.correlation_length, tuple)
    lengths = np.atleast_1d(fit.correlation_length)
    scaled = points - points.min(axis=0)
    if directed:
        cos, sin = math.cos(math.radians(fit.angle)), math.sin(math.radians(fit.angle))
        scaled[:, :2] = scaled[:, :2] @ np.array([[cos, -sin], [sin, cos]])
    scaled /= lengths
    extents = np.ptp(scaled, axis=0)
    # Pairs from opposite edges are few and alike. Below 5 lengths lies all that the fit shapes.
    reaches = 0.6 * (extents if directed else np.linalg.norm(extents, keepdims=True))
    reaches = np.minimum(reaches, np.maximum(5, reaches / 8))

    sums = np.zeros((len(lengths), 3, _BINS))
    for rows in chunks(len(points), 2**18 // len(points)):
        first, second = np.nonzero(np.arange(len(points))[rows, None] < np.arange(len(points)))
        lags = scaled[rows][first] - scaled[second]
        distances = np.linalg.norm(lags, axis=1)
        halves = (values[rows][first] - values[second]) ** 2 / 2
        for axis, reach in enumerate(reaches):
            chosen = distances < reach
            if directed:
                chosen &= np.abs(lags[:, axis]) >= _CONE * distances
            bins = (_BINS * (distances[chosen] / reach) ** 0.7).astype(int)  # finer near 0
            for total, weights in zip(sums[axis], (chosen, distances, halves), strict=True):
                total += np.bincount(bins, weights[chosen], _BINS)[:_BINS]

    model, found = Matern(fit.nu, fit.sigma, 1), []
    for axis, (pairs, distances, halves) in enumerate(sums):
        if (shown := pairs >= _FEWEST_PAIRS).any():
            curve = reaches[axis] * np.linspace(0, 1, 80) ** 2
            rise = model.increment_variance(curve[:, None], np.zeros(1)) / 2
            found.append(
                {
                    "axis": axis if directed else None,
                    "distance": lengths[axis] * distances[shown] / pairs[shown],
                    "semivariance": halves[shown] / pairs[shown],
                    "pairs": pairs[shown].astype(int),
                    "model_distance": lengths[axis] * curve,
                    "model_semivariance": fit.noise**2 + rise,
                }
            )
    return found
