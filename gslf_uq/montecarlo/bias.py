"""The bias left after the finest term of a multilevel estimator."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gslf_uq.arrays import Floats

SLOWEST, FASTEST = 0.5, 2.0
_MISFIT = 0.15  # how far, relatively, even exact means stray from a geometric sequence


@dataclass(frozen=True)
class Bias:
    """What is known of the bias: a normal law for each rate of decay, and that rate's weight."""

    rates: Floats
    weights: Floats
    centres: Floats
    spreads: Floats
    noise: float  # the part of `size` that more samples would remove

    @property
    def size(self) -> float:
        """The root mean square."""
        return float(np.sqrt(self.weights @ (self.centres**2 + self.spreads**2)))

    def size_after_another_term(self) -> float:
        return float(np.sqrt(self.weights @ ((self.centres**2 + self.spreads**2) / 4**self.rates)))

    def reach(self, standard_error: float) -> float:
        """The distance that bias and sampling error together exceed 5 times in 100."""
        unit = float(np.hypot(self.size, standard_error))
        if unit == 0:
            return 0.0
        centres, spreads = self.centres / unit, np.hypot(self.spreads, standard_error) / unit

        def excess(distance: float) -> float:
            tails = [special.ndtr((side * centres - distance) / spreads) for side in (1, -1)]
            return float(self.weights @ sum(tails)) - 0.05

        return unit * float(optimize.brentq(excess, 0, 5))  # by Chebyshev's inequality


def extrapolate(means: Floats, errors: Floats) -> Bias:
    """Fit c·2^(−αk) to the terms' means, given their standard errors, and sum the rest.

    The last mean alone is too noisy to go by, and so is any single fitted α. Every α from 0.5 to 2
    is therefore weighted by its likelihood. With one term, the slowest is assumed.
    """
    rates = np.linspace(SLOWEST, FASTEST, 31 if len(means) > 1 else 1)
    unit = np.hypot(means, errors).max()
    if unit == 0:
        zeros = np.zeros_like(rates)
        return Bias(rates, zeros + 1 / len(rates), zeros, zeros, 0.0)
    means, errors = means / unit, errors / unit
    age = np.arange(len(means))[::-1]
    # A mean that falls faster than any rate allows is small by accident, so not to be relied on.
    envelope = np.maximum.accumulate(np.abs(means) / 2 ** (FASTEST * age)) * 2 ** (FASTEST * age)
    precision = 1 / (errors**2 + (_MISFIT * (1 + age / 2) * envelope) ** 2 + 1e-30)
    shapes = 2 ** np.outer(rates, age)
    information = shapes**2 @ precision
    gains = shapes * precision / information[:, None]
    last = gains @ means
    misfit = (means - last[:, None] * shapes) ** 2 @ precision
    # Means that follow no geometric sequence, as when they change sign, widen everything.
    doubt = max(1.0, misfit.min() / max(len(means) - 1, 1))
    weights = np.exp((misfit.min() - misfit) / (2 * doubt))
    weights /= weights.sum()
    tail = unit / (2**rates - 1)
    noise = float(np.sqrt(weights @ (tail**2 * (gains**2 @ errors**2))))
    return Bias(rates, weights, tail * last, tail * np.sqrt(doubt / information), noise)
