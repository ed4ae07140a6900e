"""The bias left after the finest term of a multilevel estimator.

The terms lie along the last axis. Any axis before it is of quantities that are judged together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats

SLOWEST, FASTEST = 0.4, 2.0
_RISK = 0.15  # that the bias is larger than its reported size
_MISFIT = 0.1  # how far, relatively, even exact means stray from a geometric sequence
_MOST_STEPS = 60


@dataclass(frozen=True)
class Bias:
    """What is known of the bias: a normal law for each rate of decay, and that rate's weight."""

    rates: Floats
    weights: Floats
    centres: Floats
    spreads: Floats
    noise: Any  # the part of `size` that more samples would remove
    hidden: Any = 0.0  # what the differences do not show

    @cached_property
    def size(self) -> Any:
        """A magnitude on the safe side, since a run stops just when its bias looks small."""
        return np.hypot(self.reach(0.0, _RISK), self.hidden)

    def after_another_term(self, hidden: float) -> "Bias":
        shrink = 2**-self.rates
        noise, centres = self.noise * (self.weights @ shrink), self.centres * shrink
        return Bias(self.rates, self.weights, centres, self.spreads * shrink, noise, hidden)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def reach(self, standard_error: Any, risk: float) -> Any:
        """What the extrapolated bias and sampling error together exceed with probability `risk`."""
        spreads = np.hypot(self.spreads, np.expand_dims(standard_error, -1))
        found = np.sqrt(np.vecdot(self.weights, self.centres**2 + spreads**2))
        low, high = 0 * found, found * 2 / risk**0.5  # Chebyshev's bound
        centres, densities = np.array([self.centres, -self.centres]), self.weights / spreads
        # Newton's method within a bracket: SciPy's solvers are slow, or take only scalars.
        for _ in range(_MOST_STEPS):
            scores = (centres - found[..., None]) / spreads
            excess = np.vecdot(self.weights, special.ndtr(scores).sum(0)) - risk
            slope = np.vecdot(densities, np.exp(-(scores**2) / 2).sum(0)) / (2 * np.pi) ** 0.5
            low, high = np.where(excess > 0, (found, high), (low, found))
            last, newton = found, found + excess / slope
            found = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if np.all(np.abs(found - last) <= 1e-12 * last):
                break
        return found[()]


def is_stalled(means: Floats, errors: Floats, negligible: Any) -> Any:
    """Whether the last mean is clearly larger than the slowest decay from those before allows."""
    # One mean may be small by accident, as where the sign changes.
    earlier = (np.abs(means) + 2 * errors)[..., -3:-1]
    allowed = earlier * 2 ** (-SLOWEST * np.arange(earlier.shape[-1], 0, -1))
    return _last_exceeds(np.abs(means) - 2 * errors, allowed, negligible)


def is_growing(means: Floats, errors: Floats, negligible: Any) -> Any:
    """Whether the last mean has clearly tripled, which may be the start of locking, say."""
    earlier = (np.abs(means) + 3 * errors)[..., -3:-1]
    return _last_exceeds(np.abs(means) - 3 * errors, 3 * earlier, negligible)


def _last_exceeds(sizes: Floats, allowed: Floats, negligible: Any) -> Any:
    return (sizes[..., -1] > np.maximum(allowed.max(-1, initial=0), negligible)) & bool(
        allowed.size
    )


def extrapolate(means: Floats, errors: Floats) -> Bias:
    """Fit c·2^(−αk) to the terms' means, given their standard errors, and sum the rest.

    The last mean alone is too noisy to go by, and so is any single fitted α. Every α from 0.4 to 2
    is therefore weighted by its likelihood, and by 1/α² so that fast decay has to be shown. With
    one term, the slowest is assumed.
    """
    count, unit = means.shape[-1], np.hypot(means, errors).max(-1, keepdims=True)
    rates, age = np.linspace(SLOWEST, FASTEST, 33 if count > 1 else 1), np.arange(count)[::-1]
    means, errors = np.array([means, errors]) / np.where(unit > 0, unit, 1)
    # A mean that falls faster than any rate allows is small by accident, so not to be relied on.
    fastest = 2 ** (FASTEST * age)
    envelope = np.maximum.accumulate(np.abs(means) / fastest, -1) * fastest
    # So is one that a later mean exceeds.
    later = np.maximum.accumulate((np.abs(means) - 2 * errors)[..., ::-1], -1)[..., ::-1]
    precision = 1 / (
        errors**2 + (_MISFIT * (1 + age / 2) * np.maximum(envelope, later)) ** 2 + 1e-30
    )
    shapes = 2 ** np.outer(rates, age)
    means, errors, precision = (each[..., None, :] for each in (means, errors, precision))
    information = np.vecdot(shapes**2, precision)
    gains = shapes * precision / information[..., None]
    last = np.vecdot(gains, means)
    misfit = np.vecdot((means - last[..., None] * shapes) ** 2, precision)
    # Means that follow no geometric sequence, as when they change sign, widen everything.
    best = misfit.min(-1, keepdims=True)
    doubt = np.maximum(1.0, best / max(count - 1, 1))
    weights = special.softmax(-misfit / (2 * doubt) - 2 * np.log(rates), axis=-1)
    tail = unit / (2**rates - 1)
    of_samples = np.vecdot(weights, tail**2 * np.vecdot(gains**2, errors**2))
    noise = special.ndtri(1 - _RISK / 2) * np.sqrt(of_samples)
    return Bias(rates, weights, tail * last, tail * np.sqrt(doubt / information), noise)
