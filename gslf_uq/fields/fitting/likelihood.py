"""The restricted likelihood of values with an unknown constant mean, and its derivatives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from gslf_uq.arrays import Floats, members_of
from gslf_uq.fields.fitting.correlation import CorrelationTable
from gslf_uq.fields.fitting.parameters import ANGLE, LENGTH, NOISE, NU, SIGMA, Parameters
from gslf_uq.fields.gaussian.points import chunks

JITTER = 1e-9  # of σ², on the diagonal: a smooth field's matrix is singular to rounding
_BLOCK = 2**14  # entries worked on at once, which stay in the cache
_NONE = np.empty(0)


@dataclass(frozen=True)
class Trial:
    """The likelihood at one vector of parameters."""

    theta: Floats
    deviance: float  # −2 ln likelihood, but for a constant
    mean: float = 0
    mean_variance: float = 0
    derivatives: tuple[Floats, Floats] = (_NONE, _NONE)  # the gradient and average information


class Likelihood:
    """The restricted likelihood as a function of the parameters, which keeps its `trials`.

    Only the upper triangle of each matrix is filled, which LAPACK sees as the lower.
    """

    def __init__(self, points: Floats, values: Floats, parameters: Parameters) -> None:
        self.points, self.values, self.parameters = points, values, parameters
        self.trials: list[Trial] = []

    def __call__(self, theta: Floats, derive_below: float = math.inf) -> Trial:
        """Evaluate it; with derivatives, which triple the cost, if the deviance is that low."""
        table = self._table(theta)
        trial, factor, weights, residual = self._solve(theta, table)
        if trial.deviance < derive_below:
            precision = self._precision(factor, weights)
            trial = replace(trial, derivatives=self._derivatives(theta, table, precision, residual))
        self.trials.append(trial)
        return trial

    def leave_one_out(self, theta: Floats) -> Floats:
        """The error of predicting each value from the other places, and its standard deviation.

        The values of one place leave together, since each would give the others away.
        """
        _, factor, weights, residual = self._solve(theta, self._table(theta))
        upper = np.triu(self._precision(factor, weights))
        precision, found = upper + np.triu(upper, 1).T, np.empty((2, len(residual)))
        for _, own in members_of(np.unique(self.points, axis=0, return_inverse=True)[1].ravel()):
            covariance = np.linalg.inv(precision[np.ix_(own, own)])
            found[:, own] = covariance @ residual[own], np.sqrt(covariance.diagonal())
        return found

    def _table(self, theta: Floats) -> CorrelationTable:
        lengths = np.exp(theta[LENGTH:])
        shortest = self.parameters.nearest / lengths.max()
        longest = self.parameters.diameter / lengths.min()
        return CorrelationTable(math.exp(theta[NU]), shortest, longest)

    def _blocks(self, theta: Floats) -> Iterator[tuple[slice, list[Floats], Floats]]:
        """Yield rows from their diagonal on, with the scaled lags along each axis, and s²."""
        axes = self.points.T.copy()
        if self.parameters.turns:
            cos, sin = math.cos(theta[ANGLE]), math.sin(theta[ANGLE])
            axes[:2] = cos * axes[0] + sin * axes[1], cos * axes[1] - sin * axes[0]
        axes /= np.exp(theta[self.parameters.entries])[:, None]
        for rows in chunks(len(self.points), max(_BLOCK // len(self.points), 8)):
            lags = [axis[rows, None] - axis[rows.start :] for axis in axes]
            yield rows, lags, sum((lag * lag for lag in lags[1:]), lags[0] * lags[0] + 1e-300)

    def _solve(
        self, theta: Floats, table: CorrelationTable
    ) -> tuple[Trial, Floats, Floats, Floats]:
        count, variance = len(self.values), math.exp(2 * theta[SIGMA])
        matrix = np.zeros((count, count))
        for rows, _, squares in self._blocks(theta):
            matrix[rows, rows.start :] = variance * table.value(table.locate(squares))
        matrix.flat[:: count + 1] += theta[NOISE] + JITTER * variance
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return Trial(theta, math.inf), _NONE, _NONE, _NONE
        sides = np.column_stack([np.ones(count), self.values])
        weights, solved = lapack.dpotrs(factor, sides, lower=True)[0].T
        total = weights.sum()
        mean = solved.sum() / total
        residual = solved - mean * weights
        deviance = 2 * np.log(factor.diagonal()).sum() + np.log(total) + self.values @ residual
        return Trial(theta, deviance, mean, 1 / total), factor, weights, residual

    @staticmethod
    def _precision(factor: Floats, weights: Floats) -> Floats:
        inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        return blas.dsyr(-1 / weights.sum(), weights, lower=True, a=inverse, overwrite_a=True).T

    def _derivatives(
        self, theta: Floats, table: CorrelationTable, precision: Floats, residual: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient tr(PK′) − rK′r and the average information (K′r) P (K′r), for r = Py."""
        traces, products = np.zeros(len(theta)), np.zeros((len(theta), len(residual)))
        for rows, lags, squares in self._blocks(theta):
            size, rest = rows.stop - rows.start, slice(rows.start, None)
            weights = 2 * precision[rows, rest]
            weights[:, :size] = np.triu(weights[:, :size])
            for entry, slope in self._slopes(theta, table, lags, squares):  # 0 on the diagonal
                traces[entry] += np.vdot(weights, slope)
                products[entry, rows] += slope @ residual[rest]
                products[entry, rows.stop :] += residual[rows] @ slope[:, size:]
        variance = math.exp(2 * theta[SIGMA])
        traces, products = variance * traces, variance * products
        traces[NOISE], products[NOISE] = precision.trace(), residual
        # K′ is 2 (K − noise) for ln σ. And Kr is y but for a constant, which P ignores.
        traces[SIGMA] = 2 * (len(residual) - 1 - theta[NOISE] * traces[NOISE])
        products[SIGMA] = 2 * (self.values - theta[NOISE] * residual)
        information = products @ blas.dsymm(1.0, precision.T, products.T, lower=True)
        return traces - products @ residual, (information + information.T) / 2

    def _slopes(
        self, theta: Floats, table: CorrelationTable, lags: list[Floats], squares: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """The terms of the correlation's derivatives, each with its entry of `theta`."""
        at = table.locate(squares)
        if NU in self.parameters.free:
            yield NU, table.by_log_nu(at)
        slope = table.by_log_distance(at)
        if len(theta) == LENGTH + 1:
            yield LENGTH, -slope
            return
        slope /= -squares
        for entry, lag in zip(self.parameters.entries, lags, strict=True):
            yield entry, slope * lag * lag
        if self.parameters.turns:
            stretch = 2 * math.sinh(theta[LENGTH] - theta[LENGTH + 1])
            yield ANGLE, stretch * slope * lags[0] * lags[1]
