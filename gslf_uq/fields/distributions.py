"""Uncertain numbers: one value for a whole sample, as a rising function of a normal number."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.checks import positive


class Distribution:
    """A law, as the map from standard normal scores to its values at the same quantiles."""

    def __init__(self, quantiles: Callable[[Floats], Floats]) -> None:
        self._quantiles = quantiles
        self.support = self.at(-math.inf), self.at(math.inf)

    def __call__(self, scores: Floats) -> Floats:
        return self._quantiles(scores)

    def at(self, score: float) -> float:
        return float(self(np.array(score)))


def normal(mean: float, sigma: float) -> Distribution:
    positive("sigma", sigma)
    return Distribution(lambda z: mean + sigma * z)


def lognormal(median: float, sigma: float) -> Distribution:
    """The law whose natural logarithm is normal, with the standard deviation `sigma`."""
    median, sigma = positive("median", median), positive("sigma", sigma)
    return Distribution(lambda z: median * np.exp(sigma * z))


def uniform(low: float, high: float) -> Distribution:
    width = _width(low, high)
    # Measured from the nearer end, which keeps the digits of a value close to it.
    return Distribution(lambda z: np.where(z < 0, low + width * ndtr(z), high - width * ndtr(-z)))


def loguniform(low: float, high: float) -> Distribution:
    _width(positive("low", low), high)
    return Distribution(lambda z: np.minimum(low * (high / low) ** ndtr(z), high))


def triangular(low: float, mode: float, high: float) -> Distribution:
    width = _width(low, high)
    if not low <= mode <= high:
        raise InputError(f"mode must lie between low and high, not at {mode:g}.")

    def quantiles(z: Floats) -> Floats:
        rising = low + np.sqrt(ndtr(z) * width * (mode - low))
        falling = high - np.sqrt(ndtr(-z) * width * (high - mode))
        return np.where(ndtr(z) * width < mode - low, rising, falling)

    return Distribution(quantiles)


def _width(low: float, high: float) -> float:
    if not low < high:
        raise InputError(f"low must be less than high, but they are {low:g} and {high:g}.")
    return high - low
