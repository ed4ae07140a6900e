"""The base of all Gaussian samplers, and their paths in a batch or alone."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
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
from gslf_uq.fields.gaussian.moments import Moments
from gslf_uq.fields.gaussian.points import Box, as_points, as_rows
from gslf_uq.fields.seeds import Seed, Seeds

#: How many of a path's most influential normal numbers a caller may give.
LEADING = 64


@dataclass(frozen=True, eq=False)
class Sites:
    """Located points, shaped (d, n), with all that `sampler` can work out before it has a path."""

    points: Floats
    sampler: "GaussianSampler"
    _mean: float | Floats
    _plan: Any


class GaussianSampler(Moments, ABC):
    """A sampler of paths of a Gaussian field on a box, made by `GaussianField.sampler`.

    Its `mean_at`, `variance`, `covariance` and `increment_variance` are those of the field that
    it really draws, truncated and interpolated, up to `covariance_error` for an embedding.

    Attributes:
        method: "circulant", "kle" or "low_rank".
        terms: The number of terms of a series, or None.
        grid_step: The largest step of the grid, or None if paths are evaluated without one.
        grid_steps: The step along each axis; zeros without a grid.
        size: How many numbers a path holds.
        cheap: Whether a draw costs so little that coarsening is pointless.
    """

    method: str
    terms: int | None = None
    size: int
    cheap = False
    _mean: Mean

    def __init__(self, model: Covariance, mean: Mean, box: Box, grid: Grid | None) -> None:
        self._model, self._mean, self._box, self._grid = model, mean, box, grid
        self._covariance = Interpolated(model, grid) if grid else model
        self.box = box.corners
        self.grid_step = float(grid.steps.max()) if grid else None
        self.grid_steps = grid.steps if grid else np.zeros(box.dimension)

    def __repr__(self) -> str:
        return f"<{self.method} sampler: grid_step={self.grid_step}, terms={self.terms}>"

    @property
    @abstractmethod
    def covariance_error(self) -> float:
        """The largest error of the covariance before interpolation, relative to σ²."""

    @property
    def series_loss(self) -> float:
        """The share of the variance that the truncation of a series takes away, on average."""
        return 0.0

    @functools.cached_property
    def interpolation_error(self) -> float:
        """The root-mean-square error of interpolation at a cell's centre, relative to σ."""
        return resolution.interpolation_error(self._model, self._grid) if self._grid else 0.0

    @functools.cached_property
    def grid_loss(self) -> float:
        """The share of the variance that interpolation takes away, on average over the box."""
        return resolution.variance_loss(self._model, self._grid) if self._grid else 0.0

    def finer_grid(self, loss: float, most_cells: int) -> tuple[Floats, float] | None:
        """The steps and interpolation error of a grid near that loss, if it is clearly better."""
        grid = resolution.grid_of_loss(self._model, self._box, loss, most_cells)
        if resolution.variance_loss(self._model, grid) > 0.7 * self.grid_loss:
            return None
        return grid.steps, resolution.interpolation_error(self._model, grid)

    def draw(self, seed: Seed) -> "GaussianPath":
        """Draw one path.

        Args:
            seed: A whole number from 0 up, or a `SeedSequence`.

        Returns:
            The path, which is the same whenever this sampler gets this seed.
        """
        return GaussianPath(self.draw_batch(Seeds.of(seed)))

    @abstractmethod
    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> "GaussianPaths":
        """Draw a path for each seed. Its `leading` normal numbers set the smoothest modes."""

    def locate(self, x: ArrayLike) -> Sites:
        """Prepare points at which many paths are to be evaluated.

        Args:
            x: Points shaped (d or 3, n).

        Returns:
            The located points, which a path takes in place of `x`.
        """
        rows = self._box.rows(x).copy()
        return Sites(rows, self, self._mean(rows), self._plan(rows))

    def coarsened(self, halvings: int) -> "GaussianSampler":
        """Make a cheaper sampler.

        Args:
            halvings: How often to halve the nodes along each axis, or the terms of a series.

        Returns:
            The sampler whose paths have the law of `path.coarsened(halvings)`.
        """
        sampler = self
        for _ in range(min(checks.count("halvings", halvings, minimum=0), 64)):
            sampler = sampler._halved
        return sampler

    @functools.cached_property
    @abstractmethod
    def _halved(self) -> "GaussianSampler":
        """A sampler with half the detail, or this one if there is none."""

    def _truncated(self, terms: int) -> "GaussianSampler":
        raise InputError(f"a {self.method} path has no terms to cut; use method='kle'.")

    def _paths(self, states: Floats) -> "GaussianPaths":
        return GaussianPaths(self, states)

    def _plan(self, rows: Floats) -> Any:
        """What a path needs to know of located points."""
        return self._grid.matrix(rows) if self._grid else None

    def _centre(self, member: int) -> Callable[[Floats], Floats]:
        return lambda x: self.mean_at(x.T)

    def _points(self, p: ArrayLike) -> Floats:
        if (p := as_points(p)).shape[-1] != self._box.dimension:
            raise InputError(
                f"the points have {p.shape[-1]} coordinates, the box has {self._box.dimension}."
            )
        return self._box.rows(as_rows(p)).T.reshape(p.shape)


class GaussianPaths:
    """A batch of paths, each fixed by its row of `states`: here, its values at the grid's nodes.

    The private methods leave out the field's mean, and return new arrays.
    """

    #: For each path, the member of an ensemble that it takes.
    members: Indices | None = None

    def __init__(self, sampler: Any, states: Floats) -> None:
        self.sampler, self._states = sampler, states
        self._paths: dict[int, GaussianPath] = {}

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, place: int) -> "GaussianPath":
        if place not in self._paths:
            self._paths[place] = GaussianPath(self._only(place))
        return self._paths[place]

    def at(self, x: ArrayLike | Sites) -> Floats:
        """Evaluate all paths at the same points, as a row for each.

        A path gives the same bits in any batch, since they may decide how a cell is cut.
        """
        if isinstance(x, Sites) and x.sampler is self.sampler:
            values, mean = self._at(x.points, x._plan), x._mean
        else:
            rows = self.sampler._box.rows(x.points if isinstance(x, Sites) else x)
            values, mean = self._at(rows, None), self.sampler._mean(rows)
        if not isinstance(mean, float) or mean:
            values += mean
        return values

    def __call__(self, x: Floats, sample_ids: Indices) -> Floats:
        """Evaluate, at each point, the path that `sample_ids` names."""
        rows = self.sampler._box.rows(x)
        return self._scattered(rows, sample_ids) + self.sampler._mean(rows)

    def coarsened(self, halvings: int) -> "GaussianPaths":
        sampler = self.sampler.coarsened(halvings)
        return self if sampler is self.sampler else self._restricted(sampler)

    @functools.cached_property
    def _at_nodes(self) -> Floats:
        return self._states

    def _at(self, rows: Floats, plan: Any) -> Floats:
        if plan is not None:
            return (plan @ self._at_nodes.T).T
        return np.array([self.sampler._grid.interpolate(own, rows) for own in self._at_nodes])

    def _scattered(self, rows: Floats, sample_ids: Indices) -> Floats:
        return self.sampler._grid.interpolate(self._at_nodes, rows, sample_ids)

    def _one_by_one(self, rows: Floats, sample_ids: Indices) -> Floats:
        values = np.empty(len(sample_ids))
        for sample_id, own in members_of(sample_ids):
            values[own] = self[sample_id]._batch._at(rows[:, own], None)[0]
        return values

    def _range(self) -> tuple[float, float]:
        return float(self._at_nodes.min()), float(self._at_nodes.max())

    def _only(self, place: int) -> "GaussianPaths":
        return self.sampler._paths(self._states[place][None])

    def _restricted(self, sampler: Any) -> "GaussianPaths":
        """The same samples as paths of a coarser sampler of the same kind."""
        grid = self.sampler._grid
        values = self._states.reshape(-1, *grid.shape)[:, *grid.selection(sampler._grid)]
        return GaussianPaths(sampler, values.reshape(len(self), -1))


class GaussianPath:
    """One sample of a Gaussian field: a function of points shaped (d or 3, n), or of located ones.

    Attributes:
        sampler: The sampler whose law it has, and on whose box it is defined.
    """

    def __init__(self, batch_of_one: GaussianPaths) -> None:
        self._batch = batch_of_one
        self.sampler: GaussianSampler = batch_of_one.sampler
        self.member = 0 if batch_of_one.members is None else int(batch_of_one.members[0])

    def __call__(self, x: ArrayLike | Sites) -> Floats:
        return self._batch.at(x)[0]

    @functools.cached_property
    def centre(self) -> Callable[[Floats], Floats]:
        """The function about which the path is normal: the mean, given its `member`."""
        return self.sampler._centre(self.member)

    @functools.cached_property
    def _range(self) -> tuple[float, float]:
        return self._batch._range()

    def bounds(self) -> tuple[float, float]:
        """Enclose the path on the box by (low, high), which are infinite for a callable mean."""
        low, high = self._range
        least, most = self.sampler._mean.bounds(self.sampler._box)
        rounding = 1e-12 * max(-low, high)
        return low + least - rounding, high + most + rounding

    def coarsened(self, halvings: int) -> "GaussianPath":
        """Leave out detail.

        Args:
            halvings: How often to halve the nodes along each axis, or the terms of a series.

        Returns:
            The same sample, as a path of `sampler.coarsened(halvings)`.
        """
        batch = self._batch.coarsened(halvings)
        return self if batch is self._batch else GaussianPath(batch)

    def truncated(self, terms: int) -> "GaussianPath":
        """Cut the path's Karhunen–Loève series.

        Args:
            terms: How many terms to keep.

        Returns:
            The same sample with those terms alone.
        """
        return GaussianPath(self._batch._restricted(self.sampler._truncated(terms)))
