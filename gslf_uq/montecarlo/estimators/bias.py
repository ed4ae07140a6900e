"""The bias left after the finest term of a multilevel estimator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from gslf_uq.arrays import Floats

SLOWEST, FASTEST = 0.4, 2.0
_RISK = 0.15  # that the bias is larger than its reported size
_MISFIT = 0.1  # how far, relatively, even exact means stray from a geometric sequence


@dataclass(frozen=True)
class Bias:
    """What is known of the bias: a normal law for each rate of decay, and that rate's weight."""

    rates: Floats
    weights: Floats
    centres: Floats
    spreads: Floats
    noise: float  # the part of `size` that more samples would remove
    hidden: float = 0.0  # what the differences do not show

    @cached_property
    def size(self) -> float:
        """A magnitude on the safe side, since a run stops just when its bias looks small."""
        return math.hypot(self.reach(0.0, _RISK), self.hidden)

    def after_another_term(self, hidden: float) -> "Bias":
        shrink = 2**-self.rates
        noise = self.noise * float(self.weights @ shrink)
        centres, spreads = self.centres * shrink, self.spreads * shrink
        return Bias(self.rates, self.weights, centres, spreads, noise, hidden)

    def reach(self, standard_error: float, risk: float) -> float:
        """What the extrapolated bias and sampling error together exceed with probability `risk`."""
        spreads = np.hypot(self.spreads, standard_error)
        unit = float(np.sqrt(self.weights @ (self.centres**2 + spreads**2)))
        if unit == 0:
            return 0.0

        def excess(multiple: float) -> float:
            above = special.ndtr((self.centres - multiple * unit) / spreads)
            below = special.ndtr((-self.centres - multiple * unit) / spreads)
            return float(self.weights @ (above + below)) - risk

        return unit * float(optimize.brentq(excess, 0, 2 / np.sqrt(risk)))  # Chebyshev's bound


def is_stalled(means: Floats, errors: Floats, negligible: float) -> bool:
    """Whether the last mean is clearly larger than the slowest decay from those before allows."""
    if len(means) < 2:
        return False
    last = abs(means[-1]) - 2 * errors[-1]
    # One mean may be small by accident, as where the sign changes.
    earlier = (np.abs(means) + 2 * errors)[-3:-1]
    allowed = np.max(earlier * 2 ** (-SLOWEST * np.arange(len(earlier), 0, -1)))
    return bool(last > max(allowed, negligible))


def is_growing(differences: Sequence[Floats], noise: float) -> bool:
    """However small they are, means that triple may be the start of something: of locking, say."""
    sizes = [(abs(d.mean()), 3 * d.std() / math.sqrt(len(d))) for d in differences[-3:]]
    *earlier, (last, error) = sizes
    return bool(earlier and last - error > max(3 * max(map(sum, earlier)), noise))


def extrapolate(means: Floats, errors: Floats) -> Bias:
    """Fit c·2^(−αk) to the terms' means, given their standard errors, and sum the rest.

    The last mean alone is too noisy to go by, and so is any single fitted α. Every α from 0.4 to 2
    is therefore weighted by its likelihood, and by 1/α² so that fast decay has to be shown. With
    one term, the slowest is assumed.
    """
    rates = np.linspace(SLOWEST, FASTEST, 33 if len(means) > 1 else 1)
    unit = np.hypot(means, errors).max()
    if unit == 0:
        zeros = np.zeros_like(rates)
        return Bias(rates, zeros + 1 / len(rates), zeros, zeros, 0.0)
    means, errors = means / unit, errors / unit
    age = np.arange(len(means))[::-1]
    # A mean that falls faster than any rate allows is small by accident, so not to be relied on.
    envelope = np.maximum.accumulate(np.abs(means) / 2 ** (FASTEST * age)) * 2 ** (FASTEST * age)
    # So is one that a later mean exceeds.
    later = np.maximum.accumulate((np.abs(means) - 2 * errors)[::-1])[::-1]
    envelope = np.maximum(envelope, later)
    precision = 1 / (errors**2 + (_MISFIT * (1 + age / 2) * envelope) ** 2 + 1e-30)
    shapes = 2 ** np.outer(rates, age)
    information = shapes**2 @ precision
    gains = shapes * precision / information[:, None]
    last = gains @ means
    misfit = (means - last[:, None] * shapes) ** 2 @ precision
    # Means that follow no geometric sequence, as when they change sign, widen everything.
    doubt = max(1.0, misfit.min() / max(len(means) - 1, 1))
    weights = np.exp((misfit.min() - misfit) / (2 * doubt)) / rates**2
    weights /= weights.sum()
    tail = unit / (2**rates - 1)
    noise = float(
        special.ndtri(1 - _RISK / 2) * np.sqrt(weights @ (tail**2 * (gains**2 @ errors**2)))
    )
    return Bias(rates, weights, tail * last, tail * np.sqrt(doubt / information), noise)
