"""Regular grids, multilinear interpolation on them, and the covariance that results."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.points import Box, at_pairs, chunks, lattice

_CHUNK = 8192  # points whose work arrays stay in the cache


class Grid:
    """A regular grid of `cells` cells of size `steps`, from the low corner of a box."""

    def __init__(self, box: Box, cells: Sequence[int], steps: Floats | None = None) -> None:
        self.box = box
        self.cells = tuple(cells)
        self.steps = box.size / np.array(self.cells, dtype=float) if steps is None else steps
        self.shape = tuple(n + 1 for n in self.cells)
        self.nodes = math.prod(self.shape)
        self.corners = lattice([np.arange(2.0)] * box.dimension).reshape(-1, box.dimension)
        self._origin, self._density = box.low[:, None], 1 / self.steps[:, None]
        self._last_cell = np.array(self.cells, dtype=float)[:, None] - 1
        self._strides = np.cumprod((1.0, *self.shape[:0:-1]))[::-1].copy()
        self._offsets = np.minimum(self.corners @ self._strides, 2**62).astype(np.intp)[:, None]

    def overhanging(self) -> "Grid":
        """This grid, extended by under an eighth so that it halves down to fewer than 16 cells."""
        blocks = [2 ** max(n.bit_length() - 4, 0) for n in self.cells]
        cells = [-(-n // block) * block for n, block in zip(self.cells, blocks, strict=True)]
        return Grid(self.box, cells, self.steps)

    def halved(self) -> "Grid":
        """Every second node along each axis that has an even number of cells."""
        factors = [2 - n % 2 for n in self.cells]
        if max(factors) == 1:
            return self
        cells = [n // factor for n, factor in zip(self.cells, factors, strict=True)]
        return Grid(self.box, cells, self.steps * factors)

    def selection(self, coarser: "Grid") -> tuple[slice, ...]:
        """The index that picks the nodes of a grid made by halving this one."""
        pairs = zip(self.cells, coarser.cells, strict=True)
        return tuple(slice(None, None, fine // coarse) for fine, coarse in pairs)

    def points(self) -> Floats:
        """All nodes, shaped (nodes, d)."""
        offsets = lattice([np.arange(n) * h for n, h in zip(self.shape, self.steps, strict=True)])
        return (self.box.low + offsets).reshape(self.nodes, -1)

    def find(self, rows: Floats) -> tuple[Floats, Floats]:
        """The cell of each point and its place in that cell, from 0 to 1, both shaped (d, n)."""
        place = rows - self._origin
        place *= self._density
        cell = np.minimum(np.floor(place), self._last_cell)
        place -= cell
        return cell, place

    def interpolate(
        self, values: Floats, rows: Floats, sample_ids: Indices | None = None
    ) -> Floats:
        """Interpolate `values`, one for each node in a flat array, at points in the box.

        With `sample_ids`, each point has that row of `values`.
        """
        result = np.empty(rows.shape[1])
        for part in chunks(len(result), _CHUNK):
            cell, place = self.find(rows[:, part])
            nodes = self._corner_nodes(cell)
            corners = values.take(
                nodes if sample_ids is None else nodes + self.nodes * sample_ids[part]
            )
            for fraction in place:
                low, corners = corners[: len(corners) // 2], corners[len(corners) // 2 :]
                corners -= low
                corners *= fraction
                corners += low
            result[part] = corners[0]
        return result

    def matrix(self, rows: Floats) -> sparse.csr_array:
        """The sparse matrix that does what `interpolate` does."""
        count, width = rows.shape[1], len(self.corners)
        index = np.int32 if max(self.nodes, count * width) < 2**31 else np.int64
        weights, columns = np.empty((count, width)), np.empty((count, width), dtype=index)
        for part in chunks(count, _CHUNK):
            cell, place = self.find(rows[:, part])
            weights[part], columns[part] = corner_weights(place).T, self._corner_nodes(cell).T
        starts = np.arange(0, (count + 1) * width, width, dtype=index)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (count, self.nodes))
        matrix.eliminate_zeros()  # a point on a node needs one entry
        return matrix

    def _corner_nodes(self, cell: Floats) -> Indices:
        return (self._strides @ cell).astype(np.intp) + self._offsets


def corner_weights(place: Floats) -> Floats:
    """The weights of a cell's corners, shaped (2^d, n), at places shaped (d, n)."""
    weights = np.ones((1, place.shape[1]))
    for fraction in place[::-1]:
        weights = np.concatenate([weights * (1 - fraction), weights * fraction])
    return weights


def contrast_variance(model: Covariance, points: Floats, weights: Floats) -> Floats:
    """Var Σ a_i W(p_i) where Σ a_i = 0, for points (m, n, d) and weights (m, n) or (m, 1)."""
    i, j = np.triu_indices(len(points), 1)
    increments = model.increment_variance(points[i], points[j])
    return np.maximum(-(weights[i] * weights[j] * increments).sum(axis=0), 0)


class Interpolated(Covariance):
    """The covariance of a field that follows `model` at the nodes and is multilinear between."""

    def __init__(self, model: Covariance, grid: Grid) -> None:
        self.model, self.grid = model, grid

    def covariance(self, p: Floats, q: Floats) -> Floats:
        return at_pairs(self._covariance, p, q, 1024)

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        return at_pairs(self._increment_variance, p, q, 1024)

    def _covariance(self, p: Floats, q: Floats) -> Floats:
        (at_p, a), (at_q, b) = self._stencil(p.T), self._stencil(q.T)
        return np.einsum("in,ijn,jn->n", a, self.model.covariance(at_p[:, None], at_q[None]), b)

    def _increment_variance(self, p: Floats, q: Floats) -> Floats:
        (at_p, a), (at_q, b) = self._stencil(p.T), self._stencil(q.T)
        # Weights on shared nodes cancel here, before they are squared.
        shared = (at_p[:, None] == at_q).all(axis=-1)
        weights = np.concatenate([a - (shared * b).sum(axis=1), -b * ~shared.any(axis=0)])
        return contrast_variance(self.model, np.concatenate([at_p, at_q]), weights)

    def _stencil(self, rows: Floats) -> tuple[Floats, Floats]:
        cell, place = self.grid.find(rows)
        nodes = (cell.T + self.grid.corners[:, None]) * self.grid.steps
        return nodes if self.model.stationary else nodes + self.grid.box.low, corner_weights(place)
