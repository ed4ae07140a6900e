"""Coefficients made of a centred Gaussian field W, with the moments of 1/a at a point."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from problem import Table, log_uniform, pick
from scipy import special

type Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Medium:
    """`resistance(std, p)` is E[a^−p] where W has the deviations `std`, at most `sigma`."""

    name: str
    sigma: float
    fields: Table
    formula: str
    resistance: Callable[[Floats, int], Floats]


def draw_medium(rng: Generator) -> Medium:
    return pick(rng, [_lognormal, _level_set, _poisson, _gamma])(rng)


def _lognormal(rng: Generator) -> Medium:
    sigma = rng.uniform(0.3, 1.2)
    return Medium("lognormal", sigma, {}, "exp(W)", lambda std, p: np.exp((p * std) ** 2 / 2))


def _level_set(rng: Generator) -> Medium:
    if is_seam := rng.random() < 0.5:
        start, width = rng.uniform(-0.7, 0.7), log_uniform(rng, 0.005, 0.2)
        levels, values = [start, start + width], [1, width / log_uniform(rng, 0.5, 10), 1]
    else:
        levels = sorted(rng.uniform(-1, 1, rng.integers(1, 4)).tolist())
        values = [log_uniform(rng, 1e-2, 1e2) for _ in range(len(levels) + 1)]

    def resistance(std: Floats, p: int) -> Floats:
        below = special.ndtr(np.array([-np.inf, *levels, np.inf]) / std[:, None])
        return np.diff(below) @ np.array(values, float) ** -p

    fields = {"rock": {"gaussian": "W", "levels": levels, "values": values}}
    return Medium("seams" if is_seam else "facies", 1.0, fields, "rock", resistance)


def draw_clock(rng: Generator) -> tuple[str, float, float]:
    """A transform, the sigma of W, and the mean time that these give, which may be short."""
    time = log_uniform(rng, 0.002, 0.05) if rng.random() < 0.4 else log_uniform(rng, 0.3, 2)
    if rng.random() < 0.5:
        return "w^2", time**0.5, time
    return "abs(w)", time * (np.pi / 2) ** 0.5, time


def _poisson(rng: Generator) -> Medium:
    transform, sigma, time = draw_clock(rng)
    intensity = log_uniform(rng, 0.5, 6) / time
    levy = {"process": "poisson", "intensity": intensity}
    return _subordinated(rng, levy, transform, sigma, lambda u: -intensity * np.expm1(-u))


def _gamma(rng: Generator) -> Medium:
    transform, sigma, time = draw_clock(rng)
    shape, rate = log_uniform(rng, 0.7, 6) / time, log_uniform(rng, 0.5, 4)
    levy = {"process": "gamma", "shape": shape, "rate": rate}
    return _subordinated(rng, levy, transform, sigma, lambda u: shape * np.log1p(u / rate))


def _subordinated(
    rng: Generator, levy: Table, transform: str, sigma: float, exponent: Callable[[Floats], Floats]
) -> Medium:
    """a = floor + l(F(W)), where E exp(−u·l(t)) = exp(−t·exponent(u))."""
    floor = log_uniform(rng, 0.02, 1)

    def resistance(std: Floats, p: int) -> Floats:
        # a^−p = ∫ u^p exp(−ua) d(log u) / Γ(p), where the trapezoidal rule converges geometrically.
        step = 0.2
        u = np.exp(np.arange(-35, 9, step))
        if transform == "w^2":
            laplace = (1 + 2 * std[:, None] ** 2 * exponent(u)) ** -0.5
        else:
            laplace = special.erfcx(std[:, None] * exponent(u) / 2**0.5)
        return laplace @ (u**p * np.exp(-u * floor)) * step / special.gamma(p)

    fields = {"L": {"levy": levy, "gaussian": "W", "transform": transform}}
    return Medium(levy["process"], sigma, fields, f"({floor} + L)", resistance)
