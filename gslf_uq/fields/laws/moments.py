"""The moments of l(T), each the mean of a polynomial in T, and which of them exist."""

import math

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.fields.laws.clock import Clock
from gslf_uq.fields.laws.poles import BOUND_IT
from gslf_uq.fields.levy import LevyProcess


def raw_moment(levy: LevyProcess, clock: Clock, order: int) -> float:
    """E l(T)^order."""
    levy.moment(order)  # refuses an order that is none
    if _diverges(levy, clock, order):
        return _infinity(levy, order)
    times, weights = clock.moment_rule(_degree(levy, order))
    return float(weights @ levy.moment(order, times))


def statistic(levy: LevyProcess, clock: Clock, order: int) -> float:
    """The mean, variance, skewness or excess kurtosis of l(T), for the orders 1 to 4."""
    if order == 1:
        return raw_moment(levy, clock, 1)
    if order > 2 and _diverges(levy, clock, 2):
        raise InputError(
            f"the variance is infinite, so there is no skewness or kurtosis. {BOUND_IT}"
        )
    if _diverges(levy, clock, order):
        return _infinity(levy, order)
    times, weights = clock.moment_rule(_degree(levy, order))
    shift = levy.cumulant(1) * (times - weights @ times)
    with np.errstate(all="ignore"):
        k2, k3, k4 = (levy.cumulant(n) * times for n in (2, 3, 4))
        variance = weights @ (k2 + shift**2)
        if order == 2:
            return float(variance)
        if order == 3:
            return float(weights @ (k3 + 3 * k2 * shift + shift**3) / variance**1.5)
        fourth = k4 + 3 * k2**2 + 4 * k3 * shift + 6 * k2 * shift**2 + shift**4
        return float(weights @ fourth / variance**2 - 3)


def _degree(levy: LevyProcess, order: int) -> int:
    return order if levy.cumulant(1) else order // 2


def _diverges(levy: LevyProcess, clock: Clock, order: int) -> bool:
    """Whether E |l(T)|^order is infinite: |l(t)| grows as t, or without a drift as √t."""
    return clock.diverges(order if levy.cumulant(1) else order / 2)


def _infinity(levy: LevyProcess, order: int) -> float:
    if order % 2 == 0:
        return math.inf
    if not levy.cumulant(1):
        raise InputError(
            f"the moment of order {order} has no value: F(W) is so often large that the positive "
            f"and the negative values of the field each contribute infinitely. {BOUND_IT}"
        )
    return math.copysign(math.inf, levy.cumulant(1))
