"""What all Gaussian samplers and their paths have in common."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats, Indices, members_of
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian import resolution
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.grid import Grid, Interpolated
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import Box, as_pairs, as_points, as_rows
from gslf_uq.fields.seeds import Seeds

#: How many of a path's most influential normal numbers a caller may give.
LEADING = 64


@dataclass(frozen=True, eq=False)
class Sites:
    """Points, shaped (d, n), with all that `sampler` can work out before it has a path."""

    points: Floats
    sampler: "GaussianSampler"
    _mean: float | Floats
    _plan: Any


class GaussianSampler(ABC):
    """Draws paths of a Gaussian field on a box. Made by `GaussianField.sampler`.

    Its `mean_at`, `variance`, `covariance` and `increment_variance` are those of the field that
    it really draws, truncated and interpolated, up to `covariance_error` for an embedding.
    """

    #: "circulant", "kle" or "low_rank".
    method: str
    #: The number of terms of a series, or None.
    terms: int | None = None
    #: How many numbers a path holds.
    size: int
    #: Whether a draw costs so little that coarsening is pointless.
    cheap = False

    def __init__(self, model: Covariance, mean: Mean, box: Box, grid: Grid | None) -> None:
        self._model, self._mean, self._box, self._grid = model, mean, box, grid
        self._drawn = Interpolated(model, grid) if grid else model
        self.box = box.corners
        #: The largest step of the grid, or None if paths are evaluated without one.
        self.grid_step = float(grid.steps.max()) if grid else None
        #: The step along each axis; zeros without a grid.
        self.grid_steps = grid.steps if grid else np.zeros(box.dimension)

    def __repr__(self) -> str:
        return f"<{self.method} sampler: grid_step={self.grid_step}, terms={self.terms}>"

    @property
    @abstractmethod
    def covariance_error(self) -> float:
        """The largest error of the covariance before interpolation, relative to σ²."""

    @functools.cached_property
    def interpolation_error(self) -> float:
        """The root-mean-square error of interpolation at a cell's centre, relative to σ."""
        return resolution.interpolation_error(self._model, self._grid) if self._grid else 0.0

    @functools.cached_property
    def grid_loss(self) -> float:
        """The share of the variance that interpolation takes away, on average over the box."""
        return resolution.variance_loss(self._model, self._grid) if self._grid else 0.0

    @property
    def series_loss(self) -> float:
        """Likewise for the truncation of a series."""
        return 0.0

    def finer_grid(self, loss: float, most_cells: int) -> tuple[Floats, float] | None:
        """The steps and the interpolation error of a grid that comes as near to a loss as is
        practical, if that is clearly better than this one."""
        grid = resolution.grid_of_loss(self._model, self._box, loss, most_cells)
        if resolution.variance_loss(self._model, grid) > 0.7 * self.grid_loss:
            return None
        return grid.steps, resolution.interpolation_error(self._model, grid)

    def draw(self, seed: checks.Seed) -> "GaussianPath":
        """The path that belongs to `seed`."""
        return self.draw_batch(Seeds.of(seed))[0]

    @abstractmethod
    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> "GaussianPaths":
        """A path for each seed. `leading` has `LEADING` normal numbers for each, which take the
        place of the seed's own in the smoothest modes."""

    def locate(self, x: ArrayLike) -> Sites:
        """Prepare points shaped (d or 3, n), at which many paths are to be evaluated."""
        rows = self._box.rows(x).copy()
        return Sites(rows, self, self._mean(rows), self._plan(rows))

    def coarsened(self, halvings: int) -> "GaussianSampler":
        """The cheaper sampler whose paths have the law of `path.coarsened(halvings)`."""
        sampler = self
        for _ in range(min(checks.count("halvings", halvings, minimum=0), 64)):
            sampler = sampler._next_coarser
        return sampler

    def mean_at(self, p: ArrayLike) -> Floats:
        """E W(p), for points shaped (..., d)."""
        p = self._box.contain(as_points(p))
        return np.full(p[..., 0].size, self._mean(as_rows(p))).reshape(p.shape[:-1])

    def variance(self, p: ArrayLike) -> Floats:
        """Var W(p), for points shaped (..., d)."""
        return self._drawn.variance(self._box.contain(as_points(p)))

    def covariance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Cov(W(p), W(q)), for points shaped (..., d)."""
        return self._drawn.covariance(*map(self._box.contain, as_pairs(p, q)))

    def increment_variance(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Var(W(p) − W(q)), accurate also for points that nearly coincide."""
        return self._drawn.increment_variance(*map(self._box.contain, as_pairs(p, q)))

    @functools.cached_property
    def _next_coarser(self) -> "GaussianSampler":
        return self._halved()

    @abstractmethod
    def _halved(self) -> "GaussianSampler":
        """A sampler with half the detail, or this one if there is none."""

    def _plan(self, rows: Floats) -> Any:
        """What a path needs to know of located points."""
        return self._grid.matrix(rows) if self._grid else None


class GaussianPath(ABC):
    """One sample of a Gaussian field: a function on the box of its `sampler`."""

    sampler: GaussianSampler
    #: Which one it takes, if its field has an ensemble of them.
    member = 0

    def __call__(self, x: ArrayLike | Sites) -> Floats:
        """The values at points shaped (d or 3, n), or at located points."""
        if isinstance(x, Sites) and x.sampler is self.sampler:
            values, mean = self._evaluate(x.points, x._plan), x._mean
        else:
            rows = self.sampler._box.rows(x.points if isinstance(x, Sites) else x)
            values, mean = self._evaluate(rows, None), self.sampler._mean(rows)
        if not isinstance(mean, float) or mean:
            values += mean
        return values

    def centre(self, x: Floats) -> Floats:
        """The mean of the paths with its member, about which it is normal."""
        return self.sampler.mean_at(x.T)

    def bounds(self) -> tuple[float, float]:
        """(low, high) that enclose the path on the box. Infinite if the mean is a callable."""
        return self._bounds

    def coarsened(self, halvings: int) -> "GaussianPath":
        """The same sample with less detail: every 2^halvings-th node, or that much fewer terms."""
        sampler = self.sampler.coarsened(halvings)
        return self if sampler is self.sampler else self._restricted(sampler)

    def truncated(self, terms: int) -> "GaussianPath":
        """The same sample with only the first `terms` terms of its series."""
        raise InputError(f"a {self.sampler.method} path has no terms to cut; use method='kle'.")

    @functools.cached_property
    def _bounds(self) -> tuple[float, float]:
        (low, high), (least, most) = self._range(), self.sampler._mean.bounds(self.sampler._box)
        rounding = 1e-12 * max(-low, high)
        return low + least - rounding, high + most + rounding

    @abstractmethod
    def _evaluate(self, rows: Floats, plan: Any) -> Floats:
        """The path less its mean, as a new array. `plan` is None unless the points are located."""

    @abstractmethod
    def _range(self) -> tuple[float, float]:
        """Bounds of the path less its mean."""

    @abstractmethod
    def _restricted(self, sampler: Any) -> "GaussianPath":
        """This sample as a path of a coarser sampler of the same kind."""


class GaussianPaths(ABC):
    """The paths of a batch. Each is fixed by its row of `states`."""

    def __init__(self, sampler: Any, states: Floats) -> None:
        self.sampler, self._states = sampler, states
        self._paths: dict[int, GaussianPath] = {}

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, place: int) -> GaussianPath:
        if place not in self._paths:
            self._paths[place] = self._member(place)
        return self._paths[place]

    def at(self, sites: Sites) -> Floats:
        """All paths at the same located points, as a row for each.

        These are the very bits that each path gives alone, since they may decide how a cell is cut.
        """
        return self._at(sites) + sites._mean

    def __call__(self, x: Floats, sample_ids: Indices) -> Floats:
        """At each point, the path `sample_ids` names."""
        rows = self.sampler._box.rows(x)
        return self._scattered(rows, sample_ids) + self.sampler._mean(rows)

    def coarsened(self, halvings: int) -> "GaussianPaths":
        sampler = self.sampler.coarsened(halvings)
        return self if sampler is self.sampler else self._restricted(sampler)

    @abstractmethod
    def _member(self, place: int) -> GaussianPath: ...

    @abstractmethod
    def _restricted(self, sampler: Any) -> "GaussianPaths":
        """These samples as paths of a coarser sampler of the same kind."""

    def _at(self, sites: Sites) -> Floats:
        return np.array([self[k]._evaluate(sites.points, sites._plan) for k in range(len(self))])

    def _scattered(self, rows: Floats, sample_ids: Indices) -> Floats:
        values = np.empty(len(sample_ids))
        for sample_id, members in members_of(sample_ids):
            values[members] = self[sample_id]._evaluate(rows[:, members], None)
        return values
