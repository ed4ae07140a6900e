"""The Matérn correlation as a spline in ln s, since Bessel functions would take most of a fit."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.stationary import Matern

_STEP = 1 / 256  # good to about 1e-11
_NUDGE = 1e-5
_FLOOR = 1e-30  # keeps subnormal numbers, which are slow, out of the factorisation

type Located = tuple[Indices, Floats]


class CorrelationTable:
    """A table of ρ and its derivatives, at 0 and from `shortest` to `longest` lengths."""

    def __init__(self, nu: float, shortest: float, longest: float) -> None:
        self._nu = nu
        first = math.floor(math.log(shortest) / _STEP) - 2
        last = math.ceil(math.log(longest) / _STEP) + 2
        self._origin = first - 1  # the cell before the first node stands for s = 0
        self._lags = np.exp(np.arange(first, last + 1) * _STEP)[:, None]
        self._values = self._at_nodes(nu)
        cubics = CubicSpline(np.arange(len(self._lags)), self._values).c
        self._cubics = np.column_stack([[0, 0, 0, 1], cubics])
        self._by_nu: Floats | None = None

    def _at_nodes(self, nu: float) -> Floats:
        return Matern(nu, 1, 1).covariance(self._lags, np.zeros(1)) + _FLOOR

    def locate(self, squares: Floats) -> Located:
        """The cell of each s² > 0, and the place within it."""
        place = np.maximum(np.log(squares) * (0.5 / _STEP) - self._origin, 0)
        cell = place.astype(np.intp)
        return cell, place - cell

    def value(self, at: Located) -> Floats:
        a, b, c, d = (row.take(at[0]) for row in self._cubics)
        return ((a * at[1] + b) * at[1] + c) * at[1] + d

    def by_log_distance(self, at: Located) -> Floats:
        a, b, c = (row.take(at[0]) for row in self._cubics[:3])
        return ((3 * a * at[1] + 2 * b) * at[1] + c) / _STEP

    def by_log_nu(self, at: Located) -> Floats:
        if self._by_nu is None:
            slopes = (self._at_nodes(self._nu * math.exp(_NUDGE)) - self._values) / _NUDGE
            self._by_nu = np.column_stack([[0, 0], [np.diff(slopes), slopes[:-1]]])
        return self._by_nu[0].take(at[0]) * at[1] + self._by_nu[1].take(at[0])
