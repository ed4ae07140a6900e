"""Sampling by a truncated Karhunen–Loève series."""

import functools
import math
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian import resolution
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.grid import Grid, Interpolated
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.nystrom import ComputedBasis
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.gaussian.sampler import GaussianPaths, GaussianSampler
from gslf_uq.fields.seeds import Seeds

_LARGEST_TABLE = 2**22  # values of the eigenfunctions that are kept for a set of points


class SeriesSampler(GaussianSampler):
    """The sampler of the finite series `basis`, which stands for `model`, on a grid or none."""

    method = "kle"
    terms: int

    def __init__(
        self, model: Covariance, basis: Basis, mean: Mean, box: Box, grid: Grid | None
    ) -> None:
        super().__init__(model, mean, box, grid)
        assert basis.terms is not None
        self.terms, self._basis = basis.terms, basis
        checks.require_memory(32 * self.terms, f"a path of {self.terms} terms", "Lower terms.")
        if grid:
            size = 16.0 * (box.dimension + 1) * grid.nodes
            checks.require_memory(size, f"a grid of {grid.nodes:.3g} nodes", resolution.COARSER)
        self.size = self.terms + (grid.nodes if grid else 0)
        self._covariance = Interpolated(basis, grid) if grid else basis
        self._roots = np.sqrt(basis.eigenvalues(slice(0, self.terms)))
        self._shorter: dict[int, SeriesSampler] = {self.terms: self}

    @functools.cached_property
    def covariance_error(self) -> float:
        """The largest loss of variance, which bounds the other errors."""
        return float(self._losses.max())

    @functools.cached_property
    def series_loss(self) -> float:
        return float(self._losses.mean())

    @functools.cached_property
    def _losses(self) -> Floats:
        """The variance lost at up to 256 points, relative to σ²."""
        probes = self._box.scattered(min(max(2**22 // self.terms, 2), 256))
        if self._grid:
            cell, place = self._grid.find(np.vstack([probes, self.box]).T)
            probes = self._box.low + (cell + place.round()).T * self._grid.steps
        lost = np.abs(self._model.variance(probes) - self._basis.variance(probes))
        return lost / resolution.typical_variance(self._model, self._box)

    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> "SeriesPaths":
        normals = seeds.normals(self.terms)
        if leading is not None:
            normals[:, : leading.shape[1]] = leading[:, : self.terms]
        return SeriesPaths(self, self._roots * normals)

    def _truncated(self, terms: int) -> "SeriesSampler":
        basis = self._basis.truncated(terms)
        if terms not in self._shorter:
            self._shorter[terms] = SeriesSampler(
                self._model, basis, self._mean, self._box, self._grid
            )
        return self._shorter[terms]

    @functools.cached_property
    def _halved(self) -> GaussianSampler:
        return self._truncated(math.ceil(self.terms / 2))

    def _paths(self, states: Floats) -> GaussianPaths:
        return SeriesPaths(self, states)

    def _plan(self, rows: Floats) -> Any:
        return super()._plan(rows) if self._grid else self._table(rows)

    def _table(self, rows: Floats) -> Floats | None:
        if not 0 < self.terms * rows.shape[1] <= _LARGEST_TABLE:
            return None
        return self._basis.eigenfunctions(slice(0, self.terms), rows)

    @functools.cached_property
    def _node_table(self) -> Floats | None:
        assert self._grid is not None
        if isinstance(self._basis, ComputedBasis):
            return self._basis.at_nodes[: self.terms]
        return self._table(self._grid.points().T)


class SeriesPaths(GaussianPaths):
    """Paths whose states are the coefficients of the series."""

    @functools.cached_property
    def _at_nodes(self) -> Floats:
        table = self.sampler._node_table
        return self._summed(self.sampler._grid.points().T if table is None else None, table)

    def _summed(self, rows: Floats | None, table: Floats | None) -> Floats:
        if table is not None:
            return (self._states[:, None] @ table)[:, 0]  # row by row, to round as one path does
        return np.array([self.sampler._basis.combine(own, rows) for own in self._states])

    def _at(self, rows: Floats, plan: Any) -> Floats:
        return super()._at(rows, plan) if self.sampler._grid else self._summed(rows, plan)

    def _scattered(self, rows: Floats, sample_ids: Indices) -> Floats:
        return (super()._scattered if self.sampler._grid else self._one_by_one)(rows, sample_ids)

    def _range(self) -> tuple[float, float]:
        if self.sampler._grid:
            return super()._range()
        total = float(np.abs(self._states).sum(axis=1).max())
        reach = total and total * self.sampler._basis.supremum(self.sampler._box.dimension)
        return -reach, reach

    def _restricted(self, sampler: SeriesSampler) -> GaussianPaths:
        return SeriesPaths(sampler, self._states[:, : sampler.terms])
