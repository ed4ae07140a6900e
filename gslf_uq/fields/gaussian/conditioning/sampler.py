"""Paths through the holes: a path of any sampler, corrected by kriging its misfit."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.circulant import CirculantSampler
from gslf_uq.fields.gaussian.conditioning.cones import Cones, Shares
from gslf_uq.fields.gaussian.conditioning.grid_link import TOLERANCE, GridLink
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging, whitener
from gslf_uq.fields.gaussian.conditioning.links import Link, LowRankLink, SeriesLink
from gslf_uq.fields.gaussian.conditioning.moments import DrawnCovariance
from gslf_uq.fields.gaussian.conditioning.open_modes import MOST_NODES, OpenModes
from gslf_uq.fields.gaussian.low_rank import LowRankSampler
from gslf_uq.fields.gaussian.sampler import GaussianPath, GaussianPaths, GaussianSampler
from gslf_uq.fields.gaussian.series import SeriesSampler
from gslf_uq.fields.seeds import Seeds

_HOLE_STREAM = 2**31 + 3
_NO_LOSS = 1e-10
_SLIGHT = 1e-8  # of the noise's variance


class ConditionedSampler(GaussianSampler):
    """A sampler that corrects the states of `inner` so that they follow their conditional law.

    Those of its coarser samplers then do too, so a path is coarsened as an unconditioned one is.
    Cones take it through the holes.
    """

    def __init__(self, inner: GaussianSampler, kriging: Kriging) -> None:
        super().__init__(inner._model, inner._mean, inner._box, inner._grid)
        self.inner, self.kriging = inner, kriging
        self.method, self.terms, self.cheap = inner.method, inner.terms, inner.cheap
        self.size = inner.size + len(kriging.holes)
        self._link = _link(inner, kriging)
        box, grid = self._box, self._grid
        steps = grid.steps if grid else box.size / (4 * (self.terms or 1) ** (1 / box.dimension))
        self._cones = Cones(kriging.holes.points, box, steps)
        self._covariance = DrawnCovariance(inner, kriging, self._link, self._cones)
        self._shorter = {inner: self}

    def __repr__(self) -> str:
        return f"{repr(self.inner)[:-1]}, {len(self.kriging.holes)} holes>"

    @cached_property
    def covariance_error(self) -> float:
        return self.inner.covariance_error + self._link.error

    @cached_property
    def series_loss(self) -> float:
        return self.inner.series_loss

    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> "ConditionedPaths":
        kriging, members = self.kriging, np.zeros(len(seeds), np.intp)
        if kriging.ensemble:
            members, leading = kriging.ensemble.choose(seeds, leading)
        modes = None if leading is None else self._modes
        paths = self.inner.draw_batch(seeds, None if modes else leading)
        exact = kriging.residuals_of(members)
        root, precision = self._factors
        normals = seeds.child(_HOLE_STREAM).normals(2, len(precision))
        # What the field would have to be at the holes, had the noise been this.
        wanted = exact - np.sqrt(kriging.errors) * normals[:, 0]
        misfits = wanted - self._link.predict(paths._states)
        if root is not None:
            misfits -= normals[:, 1] @ root
        weights = misfits @ precision
        at_holes = np.where(kriging.holes.noise > 0, wanted - kriging.errors * weights, exact)
        states = self._link.spread(weights)
        states += paths._states
        if modes and leading is not None:
            modes.steer(states, at_holes, exact, leading)
        return ConditionedPaths(self, self.inner._paths(states), at_holes, members)

    @cached_property
    def _modes(self) -> OpenModes | None:
        if isinstance(self._link, GridLink) and self._grid and self._grid.nodes <= MOST_NODES:
            return OpenModes(self._grid, self.kriging, self._link, self._factors[1])
        return None

    @cached_property
    def _factors(self) -> tuple[Floats | None, Floats]:
        """The root of the remainders' covariance, if it matters, and the inverse of the data's."""
        explained = self._link.explained()
        values, vectors = linalg.eigh(self.kriging.prior - explained, driver="evd")
        # The symmetric root is the one that rounding does not choose.
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        white = whitener(explained + root @ root + np.diag(self.kriging.errors))
        matters = values.max() > _SLIGHT * self.kriging.errors.min()
        return root if matters else None, white.T @ white

    @cached_property
    def _mean_path(self) -> "ConditionedPaths":
        return self._mean_of(self.kriging)

    def _mean_of(self, kriging: Kriging) -> "ConditionedPaths":
        noise = np.where(kriging.holes.noise > 0, kriging.errors, 0)
        inner = self.inner._paths(self._link.spread(kriging.weights[None], is_precise=True))
        at_holes = kriging.residuals - noise * kriging.weights
        return ConditionedPaths(self, inner, at_holes[None], np.zeros(1, np.intp))

    def _expected(self, rows: Floats) -> Floats:
        return self._mean_path.at(rows)[0]

    def _centre(self, member: int) -> Callable[[Floats], Floats]:
        if not self.kriging.ensemble:
            return self._expected
        return GaussianPath(self._mean_of(self.kriging.given(member)))

    def _rest(self, rows: Floats) -> Floats | float:
        """The part of the kriged mean that a truncated series cannot hold."""
        if not isinstance(self.inner, SeriesSampler) or self.inner.covariance_error < _NO_LOSS:
            return 0.0
        return self._grid.interpolate(self._rest_at_nodes, rows) if self._grid else self._lost(rows)

    def _lost(self, rows: Floats) -> Floats:
        return self.kriging.change(rows.T) - self._mean_path._inner._at(rows, None)[0]

    @cached_property
    def _rest_at_nodes(self) -> Floats:
        assert self._grid is not None
        return self._lost(self._grid.points().T)

    @cached_property
    def _rest_range(self) -> tuple[float, float]:
        if isinstance(self._rest(self._box.low[:, None]), float):
            return 0.0, 0.0
        if self._grid:
            return float(self._rest_at_nodes.min()), float(self._rest_at_nodes.max())
        # By Cauchy and Schwarz, with the variance that the series lacks.
        weights, assumed = self.kriging.weights, self.inner
        assert isinstance(assumed, SeriesSampler)
        lacking = abs(assumed._model.trace() - assumed._basis.trace())  # type: ignore[attr-defined]
        size = abs(weights @ (self.kriging.prior - self._link.explained()) @ weights) * lacking
        reach = size**0.5 * assumed._basis.supremum(self._box.dimension) if size else 0.0
        return -reach, reach

    @cached_property
    def _plan_of_tips(self) -> tuple[Any, Shares, Floats | float]:
        return self._plan(self._cones.rows)

    def _plan(self, rows: Floats) -> tuple[Any, Shares, Floats | float]:
        return self.inner._plan(rows), self._cones.shares(rows), self._rest(rows)

    def _truncated(self, terms: int) -> GaussianSampler:
        return self._around(self.inner._truncated(terms))

    @cached_property
    def _halved(self) -> GaussianSampler:
        coarser = self._around(self.inner._halved)
        return coarser if coarser._link.error <= max(TOLERANCE, self._link.error) else self

    def _around(self, inner: GaussianSampler) -> "ConditionedSampler":
        if inner not in self._shorter:
            self._shorter[inner] = ConditionedSampler(inner, self.kriging)
        return self._shorter[inner]


def _link(sampler: GaussianSampler, kriging: Kriging) -> Link:
    if isinstance(sampler, CirculantSampler):
        return GridLink(sampler._grid, kriging)
    if isinstance(sampler, LowRankSampler):
        return LowRankLink(sampler, kriging)
    assert isinstance(sampler, SeriesSampler)
    return SeriesLink(sampler, kriging)


class ConditionedPaths(GaussianPaths):
    """Paths of the inner sampler, and as states their values at the holes, less the mean."""

    sampler: ConditionedSampler
    members: Indices

    def __init__(
        self, sampler: ConditionedSampler, inner: GaussianPaths, at_holes: Floats, members: Indices
    ) -> None:
        super().__init__(sampler, at_holes)
        self._inner, self.members = inner, members

    @cached_property
    def _heights(self) -> Floats:
        """The height of each path's cone at each hole."""
        cones, (plan, _, rest) = self.sampler._cones, self.sampler._plan_of_tips
        return self._states[:, cones.holes] - (self._inner._at(cones.rows, plan) + rest)

    def _at(self, rows: Floats, plan: Any) -> Floats:
        plan = plan or (None, self.sampler._cones.shares(rows), self.sampler._rest(rows))
        inner, (points, cones, shares), rest = plan
        values = self._inner._at(rows, inner)
        if not isinstance(rest, float):
            values += rest
        if points.size:
            values[:, points] += shares * self._heights[:, cones]
        return values

    def _scattered(self, rows: Floats, sample_ids: Indices) -> Floats:
        values = self._inner._scattered(rows, sample_ids) + self.sampler._rest(rows)
        points, cones, shares = self.sampler._cones.shares(rows)
        if points.size:
            values[points] += shares * self._heights[sample_ids[points], cones]
        return values

    def _range(self) -> tuple[float, float]:
        (low, high), (least, most) = self._inner._range(), self.sampler._rest_range
        return low + least + self._heights.min(initial=0), high + most + self._heights.max(
            initial=0
        )

    def _only(self, place: int) -> GaussianPaths:
        own = self._inner._only(place), self._states[[place]], self.members[[place]]
        return ConditionedPaths(self.sampler, *own)

    def _restricted(self, sampler: ConditionedSampler) -> GaussianPaths:
        inner = self._inner._restricted(sampler.inner)
        return ConditionedPaths(sampler, inner, self._states, self.members)
