"""The law of l(T) for one random time T, as a finite mixture of the laws of l(t)."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.laws.clock import Clock
from gslf_uq.fields.laws.fourier import Inversion, lattice_probabilities
from gslf_uq.fields.levy.base import Complexes, LevyProcess
from gslf_uq.fields.roots import solve

_BLOCK = 2**18


class Mixture:
    """The methods take and return one-dimensional arrays."""

    def __init__(self, levy: LevyProcess, clock: Clock, closed_forms: bool) -> None:
        self.levy, self.clock = levy, clock
        one = np.ones(1)
        self._has_density = closed_forms and levy.density(one, one) is not None
        self._has_distribution = closed_forms and levy.distribution(one, one) is not None

    @cached_property
    def _rule(self) -> tuple[Floats, Floats, float]:
        """The times t > 0 that matter, their weights, and P(T = 0)."""
        sharpness = abs(self.levy.cumulant(1)) / math.sqrt(self.levy.cumulant(2))
        times, weights = self.clock.rule(self.clock.levels(sharpness if sharpness < np.inf else 1))
        kept = (times > 0) & (weights[::-1].cumsum()[::-1] > 1e-15) & (weights > 1e-30)
        return times[kept], weights[kept], float(weights[times == 0].sum())

    @cached_property
    def atom(self) -> float:
        """P(l(T) = 0), from T = 0 and from paths that have not yet jumped."""
        times, weights, at_start = self._rule
        return at_start + float(weights @ np.exp(-self.levy.jump_rate * times))

    def cf(self, xi: Floats) -> Complexes:
        exponents = self.levy.exponent(xi)
        return self._rule[2] + self._mixed(lambda psi, t: np.exp(psi * t), exponents)

    def pdf(self, x: Floats) -> Floats:
        low, high = self.levy.support
        inside = (x >= low) & (x <= high) & np.isfinite(x)
        values = np.zeros(x.size)
        if self._has_density:
            values[inside] = self._mixed(self.levy.density, x[inside])
        elif self.atom < 1:
            values[inside] = self._inversion.density(x[inside])
            # At the end of the support, inversion gives the mean of the limits from both sides.
            values[(x == low) | (x == high)] *= 2
        return values

    def pmf(self, x: Floats) -> Floats:
        span = self.levy.span
        if span is None:
            return self.atom * (x == 0)
        low, high = self.levy.support
        index = np.rint(x / span)
        hit = np.isfinite(x) & np.isclose(x / span, index, 1e-12, 1e-9) & (x >= low) & (x <= high)
        index, values = index[hit], np.zeros(x.size)
        if self._has_density:
            values[hit] = self._mixed(self.levy.density, index * span)
            values[hit] += self._rule[2] * (index == 0)
        else:
            first, table = self._table
            values[hit] = np.pad(table, 1).take(_places(index - first + 1), mode="clip")
        return values

    def cdf(self, x: Floats) -> Floats:
        (low, high), span = self.levy.support, self.levy.span
        inside = (x >= low) & (x < high) & np.isfinite(x)
        values, x = (x >= high).astype(float), x[inside]
        if span is not None:
            x = span * np.floor(x / span + 1e-9)
        if self._has_distribution:
            values[inside] = self._rule[2] * (x >= 0) + self._mixed(self.levy.distribution, x)
        elif span is not None:
            first, table = self._table
            places = _places(np.rint(x / span) - first + 1)
            values[inside] = np.append(0, table.cumsum() / table.sum()).take(places, mode="clip")
        else:
            rest = self._inversion.distribution(x) * (x > low) if self.atom < 1 else 0
            values[inside] = self.atom * (x >= 0) + rest
        return np.clip(values, 0, 1)

    def ppf(self, q: Floats) -> Floats:
        """The least x with cdf(x) ≥ q, for 0 < q < 1."""
        grid, below = self._quantile_grid
        # On a lattice, a little slack lets ppf undo cdf in spite of rounding.
        q = np.minimum(q if self.levy.span is None else q * (1 - 1e-14), below[-1])
        upper = np.maximum(below.searchsorted(q), 1)
        a, b, span = grid[upper - 1], grid[upper], self.levy.span
        if span is not None:
            a, b = np.rint(a / span), np.rint(b / span)
            for _ in range(int(np.log2((b - a).max(initial=1))) + 1):
                middle = np.ceil((a + b) / 2)
                reached = self.cdf(middle * span) >= q
                a, b = np.where(reached, a, middle), np.where(reached, middle, b)
            return b * span + 0.0
        # A quantile in the atom, or too near 0 for a float, is 0.
        away = (a != 0) & (b != 0) & (below[upper - 1] < q)
        q, values = q[away], (below[upper - 1][away], below[upper][away])
        quantiles = np.where((a == 0) | (b == 0), 0, a)
        tolerance = 1e-11 * np.minimum(q, 1 - q) + 1e-15
        quantiles[away] = solve(self.cdf, q, (a[away], b[away]), values, tolerance)
        return quantiles

    @cached_property
    def _quantile_grid(self) -> tuple[Floats, Floats]:
        span = self.levy.span
        powers = np.concatenate([np.arange(-1000, -40, 8), np.arange(-40, 100)])
        sizes = 2.0**powers if span is None else span * 2.0 ** np.arange(52)
        grid = np.concatenate([-sizes[::-1], [0], sizes])
        return grid, np.maximum.accumulate(self.cdf(grid))

    @cached_property
    def _inversion(self) -> Inversion:
        rate = self.levy.jump_rate

        def after_first_jump(xi: Floats, t: Floats) -> Complexes:
            if rate == math.inf:
                return np.exp(self.levy.exponent(xi) * t)
            # exp(−λt)(exp(λt E exp(iξJ)) − 1), without cancellation or overflow.
            jumped = self.levy.jump_transform(xi) * t
            small = np.exp(-rate * t) * np.expm1(jumped)
            return np.where(jumped.real < 1, small, np.exp(jumped - rate * t) - np.exp(-rate * t))

        return Inversion(lambda xi: self._mixed(after_first_jump, xi))

    @cached_property
    def _table(self) -> tuple[int, Floats]:
        span, (times, weights, _) = self.levy.span or 1, self._rule
        times = times[weights > 1e-14]
        centres, spreads = self.levy.mean(times), 8 * np.sqrt(self.levy.variance(times))
        # A typical jump size, for the reach of the first few jumps.
        jump = math.sqrt(self.levy.cumulant(4) / self.levy.cumulant(2))
        low = (centres - spreads).min(initial=0) - 16 * jump
        high = (centres + spreads).max(initial=0) + 16 * jump
        return lattice_probabilities(lambda xi: self.cf(xi / span), low / span, high / span)

    def _mixed(self, conditional: Callable[[Any, Floats], Any], x: np.ndarray) -> np.ndarray:
        """Σ_j p_j conditional(x, t_j), in blocks that fit the cache."""
        times, weights, _ = self._rule
        blocks = np.array_split(x, x.size * times.size // _BLOCK + 1)
        with np.errstate(all="ignore"):
            return np.concatenate([conditional(part[:, None], times) @ weights for part in blocks])


def _places(index: Floats) -> np.ndarray:
    return np.clip(index, 0, 2**31).astype(np.intp)
