"""Exact sampling of the squared exponential from one thin factor per axis.

On a grid a separable covariance is a Kronecker product of matrices F Fᵀ of low numerical rank, so
a path is a small tensor of normal numbers, contracted with the factors. Multilinear interpolation
is separable too, so a few points can be evaluated without ever forming the grid.
"""

import functools
import math
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import Box, chunks
from gslf_uq.fields.gaussian.resolution import COARSER
from gslf_uq.fields.gaussian.sampler import (
    LEADING,
    GaussianPaths,
    GaussianSampler,
)
from gslf_uq.fields.gaussian.stationary import SquaredExponential
from gslf_uq.fields.seeds import Seeds

_RESIDUAL = 1e-12
_CHEAP_COEFFICIENTS = 4096
_GATHERED = 400  # coefficients, up to which copying them to each point beats a loop over paths
_LARGEST_GRID = 2**25  # nodes; beyond this a path always stays in factored form


def is_separable(model: Covariance) -> bool:
    return isinstance(model, SquaredExponential) and model.even


def rank_bounds(model: SquaredExponential, box: Box) -> Floats:
    """An upper bound on the numerical rank along each axis, whatever the grid."""
    return np.ceil(5 * model.distance(np.diag(box.size)) + 16)


class LowRankSampler(GaussianSampler):
    """The sampler of a separable squared exponential."""

    method = "low_rank"
    _model: SquaredExponential
    _grid: Grid

    def __init__(
        self, model: SquaredExponential, mean: Mean, grid: Grid, factors: list[Floats] | None = None
    ) -> None:
        super().__init__(model, mean, grid.box, grid)
        self._factors = factors or _factorise(model, grid)
        self._ranks = tuple(factor.shape[1] for factor in self._factors)
        self.size = size = math.prod(self._ranks)
        self.cheap = size <= _CHEAP_COEFFICIENTS
        # Rough costs in nanoseconds. The route depends on the number of points and nothing else.
        per_point, per_node = 4 * sum(self._ranks) + size / 10, 1 + self._ranks[-1] / 10
        many = max(grid.nodes * per_node / per_point, 256)
        self._many = many if grid.nodes <= _LARGEST_GRID else math.inf
        # The factors of all axes in one table, beside their slopes, so that one look-up does.
        self._starts = np.cumsum((0, *grid.cells[:-1]))[:, None]
        self._table = np.zeros((sum(grid.cells), 2, max(self._ranks)))
        for (start,), factor in zip(self._starts, self._factors, strict=True):
            block = self._table[start : start + len(factor) - 1, :, : factor.shape[1]]
            block[:, 0], block[:, 1] = factor[:-1], np.diff(factor, axis=0)

    @functools.cached_property
    def covariance_error(self) -> float:
        return sum(float(np.abs(1 - (f * f).sum(axis=1)).max()) for f in self._factors)

    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> "LowRankPaths":
        if leading is None:
            normals = seeds.normals(self.size)
        else:
            order, rotations, suffice = self._modes
            normals = np.zeros((len(seeds), self.size)) if suffice else seeds.normals(self.size)
            normals[:, order] = leading[:, : len(order)]
            # Independent normal numbers stay so under a rotation, here from the eigenfunctions.
            for rotation in rotations:
                normals = normals.reshape(len(seeds), len(rotation), -1).mT @ rotation
        return LowRankPaths(self, self._model.sigma * normals.reshape(-1, *self._ranks))

    @functools.cached_property
    def _modes(self) -> tuple[Indices, list[Floats], bool]:
        """The strongest modes, the rotation of each axis into them, and whether they suffice."""
        sizes, rotations = np.ones(()), []
        for axis, factor in enumerate(self._factors):
            shapes, values, rotation = np.linalg.svd(factor, full_matrices=False)
            # Neither the signs nor the order of equals is left to rounding.
            rotations.append(np.copysign(1, shapes[0, :, None]) * rotation)
            sizes = np.multiply.outer(sizes, values * (1 - 1e-3 * axis) ** np.arange(len(values)))
        order = np.argsort(-sizes, axis=None, kind="stable")
        variances = sizes.ravel()[order] ** 2
        suffice = variances[LEADING:].sum() < _RESIDUAL * variances.sum()
        return order[:LEADING], rotations, bool(suffice)

    @functools.cached_property
    def _halved(self) -> GaussianSampler:
        if self.cheap or (grid := self._grid.halved()) is self._grid:
            return self
        pairs = zip(self._factors, self._grid.selection(grid), strict=True)
        return LowRankSampler(
            self._model, self._mean, grid, [f[every].copy() for f, every in pairs]
        )

    def _paths(self, states: Floats) -> GaussianPaths:
        return LowRankPaths(self, states)

    def _plan(self, rows: Floats) -> Any:
        if rows.shape[1] >= self._many:
            return self._grid.matrix(rows)
        return self._factors_at(rows) if rows.shape[1] * sum(self._ranks) <= 2**22 else None

    def _factors_at(self, rows: Floats) -> Floats:
        """The factors, interpolated to the points: shaped (largest rank, d, n)."""
        cell, place = self._grid.find(rows)
        found = self._table.take(cell.astype(np.intp) + self._starts, axis=0)
        values, slopes = found.transpose(2, 3, 0, 1).copy()
        slopes *= place
        slopes += values
        return slopes

    @functools.cached_property
    def _outline(self) -> tuple[list[Floats], Floats]:
        """The factors on few nodes, and how far each coefficient can take a path beyond those."""
        factors, reach, margin = [], np.ones(()), np.zeros(())
        for factor in self._factors:
            nodes = np.arange(len(factor))
            kept = np.unique(np.linspace(0, nodes[-1], 3 * factor.shape[1]).round().astype(int))
            gaps = [np.abs(f - np.interp(nodes, kept, f[kept])).max() for f in factor.T]
            peaks = np.abs(factor).max(axis=0)
            margin = np.multiply.outer(margin, peaks) + np.multiply.outer(reach, gaps)
            reach = np.multiply.outer(reach, peaks)
            factors.append(factor[kept])
        return factors, margin


class LowRankPaths(GaussianPaths):
    """Paths whose states are the tensors that the factors are contracted with."""

    sampler: LowRankSampler

    @functools.cached_property
    def _at_nodes(self) -> Floats:
        return self._expanded(self.sampler._factors)

    def _expanded(self, factors: list[Floats]) -> Floats:
        values = self._states
        for factor in factors:
            values = values.reshape(len(self), factor.shape[1], -1).mT @ factor.T
        return values.reshape(len(self), -1)

    def _at(self, rows: Floats, plan: Any) -> Floats:
        sampler, count, (first, *others) = self.sampler, len(self), self.sampler._ranks
        if rows.shape[1] >= sampler._many:
            return super()._at(rows, plan)
        if count > 1 and sampler.size > _GATHERED:  # one path then fills the cache
            return np.concatenate([self._only(k)._at(rows, plan) for k in range(count)])
        result = np.empty((count, rows.shape[1]))
        coefficients = self._states.reshape(count, first, -1).mT
        for part in chunks(rows.shape[1], max(2**15 // max(coefficients.shape[1:]), 64)):
            factors = sampler._factors_at(rows[:, part]) if plan is None else plan[..., part]
            values = coefficients @ factors[:first, 0]
            for axis, rank in enumerate(others, start=1):
                values = values.reshape(count, rank, -1, factors.shape[2])
                values = np.einsum("kijn,in->kjn", values, factors[:rank, axis])
            result[:, part] = values[:, 0]
        return result

    def _scattered(self, rows: Floats, sample_ids: Indices) -> Floats:
        sampler = self.sampler
        if sampler.size > _GATHERED:
            return self._one_by_one(rows, sample_ids)
        result = np.empty(len(sample_ids))
        for part in chunks(len(sample_ids), 2**16 // sampler.size):
            cell, place = sampler._grid.find(rows[:, part])
            values = self._states.take(sample_ids[part], axis=0)
            for axis, rank in enumerate(sampler._ranks):
                found = sampler._table.take(cell[axis].astype(np.intp) + sampler._starts[axis], 0)
                factor = found[:, 0, :rank] + place[axis, :, None] * found[:, 1, :rank]
                values = factor[:, None] @ values.reshape(len(factor), rank, -1)
            result[part] = values.ravel()
        return result

    def _range(self) -> tuple[float, float]:
        if not self.sampler.cheap and self.sampler._grid.nodes <= _LARGEST_GRID:
            return super()._range()
        factors, margins = self.sampler._outline
        values, margin = self._expanded(factors), np.vdot(np.abs(self._states).max(0), margins)
        return float(values.min() - margin), float(values.max() + margin)

    def _restricted(self, sampler: LowRankSampler) -> GaussianPaths:
        return LowRankPaths(sampler, self._states)


def _factorise(model: SquaredExponential, grid: Grid) -> list[Floats]:
    ranks = np.minimum(rank_bounds(model, grid.box) * 1.125, grid.shape)
    outline = np.minimum(3 * ranks, grid.shape).prod()
    checks.require_memory(
        8 * (4 * (ranks.max() + 2) * sum(grid.shape) + 2 * ranks.prod() + outline),
        f"a low-rank sampler on {' × '.join(map(str, grid.shape))} nodes",
        COARSER,
    )
    steps = model.distance(np.diag(grid.steps))
    return [
        _pivoted_cholesky(np.arange(n) * step, int(rank))
        for n, step, rank in zip(grid.shape, steps, ranks, strict=True)
    ]


def _pivoted_cholesky(x: Floats, max_rank: int) -> Floats:
    """F with F Fᵀ = exp(−(x_i − x_j)²) to within `_RESIDUAL`."""
    columns = np.empty((max_rank, len(x)))
    residual = np.ones(len(x))
    tilt = np.linspace(1.01, 1, len(x))  # rounding must not choose between mirror-image pivots
    rank = 0
    while rank < max_rank and residual.max() > _RESIDUAL:
        pivot = np.argmax(residual * tilt)
        column = np.exp(-((x - x[pivot]) ** 2)) - columns[:rank, pivot] @ columns[:rank]
        column[np.abs(column) < 1e-60] = 0  # denormal numbers are slow
        columns[rank] = column / math.sqrt(residual[pivot])
        residual -= columns[rank] ** 2
        rank += 1
    return columns[:rank].T.copy()
