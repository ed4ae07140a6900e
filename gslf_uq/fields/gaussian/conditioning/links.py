"""Linear maps from a sampler's state, the numbers that fix its path, to the field at the holes.

The field at a hole is a linear function of the state plus an independent remainder. Drawing that
remainder too makes the conditioned state follow its exact law, wherever the holes lie.
"""

import functools
from abc import ABC, abstractmethod

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging
from gslf_uq.fields.gaussian.low_rank import LowRankSampler
from gslf_uq.fields.gaussian.series import SeriesSampler


class Link(ABC):
    #: The largest error that it leaves in a conditioned path, relative to σ.
    error = 0.0

    @abstractmethod
    def predict(self, states: Floats) -> Floats:
        """The expected field at the holes, a row for each state."""

    @abstractmethod
    def explained(self) -> Floats:
        """The covariance of those predictions."""

    @abstractmethod
    def spread(self, weights: Floats, is_precise: bool = False) -> Floats:
        """The state's covariance with a weighted sum of predictions, for each row of weights."""


class SeriesLink(Link):
    def __init__(self, sampler: SeriesSampler, kriging: Kriging) -> None:
        terms, holes = slice(0, sampler.terms), kriging.holes
        checks.require_memory(
            24.0 * sampler.terms * len(holes),
            f"conditioning {sampler.terms:,} terms on {len(holes):,} points",
            "Lower terms.",
        )
        self._functions = sampler._basis.extended(terms, holes.points.T)
        self.covariances = sampler._basis.eigenvalues(terms)[:, None] * self._functions

    def predict(self, states: Floats) -> Floats:
        return states @ self._functions

    def explained(self) -> Floats:
        return self._functions.T @ self.covariances

    def spread(self, weights: Floats, is_precise: bool = False) -> Floats:
        return weights @ self.covariances.T


class LowRankLink(Link):
    """The link of a low-rank sampler, whose kriging from the nodes is separable."""

    def __init__(self, sampler: LowRankSampler, kriging: Kriging) -> None:
        model, grid, holes = sampler._model, sampler._grid, kriging.holes
        self._variance, self._ranks = model.sigma**2, sampler._ranks
        steps = model.distance(np.diag(grid.steps))
        places = (holes.points - grid.box.low) / grid.steps
        #: Shaped (rank, holes) for each axis.
        self._axes = []
        for factor, place, step in zip(sampler._factors, places.T, steps, strict=True):
            # Some nodes will do, since the factor has few columns.
            nodes = np.unique(np.linspace(0, len(factor) - 1, 16 * factor.shape[1]).astype(int))
            covariances = np.exp(-(((nodes[:, None] - place) * step) ** 2))
            self._axes.append(np.linalg.lstsq(factor[nodes], covariances)[0])
        self._first, *others = self._axes
        self._others = np.ones((1, len(holes)))
        for axis in others:
            self._others = (self._others[:, None] * axis).reshape(-1, len(holes))

    def predict(self, states: Floats) -> Floats:
        partial = states.reshape(len(states), len(self._first), -1) @ self._others
        return np.einsum("kin,in->kn", partial, self._first)

    def explained(self) -> Floats:
        return self._variance * functools.reduce(np.multiply, [a.T @ a for a in self._axes])

    def spread(self, weights: Floats, is_precise: bool = False) -> Floats:
        partial = self._variance * weights[:, None] * self._first
        return (partial @ self._others.T).reshape(-1, *self._ranks)
