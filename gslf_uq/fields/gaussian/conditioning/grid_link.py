"""The link of a stationary field's grid to the holes.

A hole is kriged from a patch of nodes, which screens it from the rest. The way back, from weights
at the holes to all nodes, is then a convolution.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, linalg, sparse

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging, between
from gslf_uq.fields.gaussian.conditioning.links import Link
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.points import chunks, lattice

#: The error, relative to σ, that a patch may leave in a path.
TOLERANCE = 1e-3
_WIDTHS = 4, 6, 8, 10, 16, 24, 33
_MOST_NODES = 1100  # of a patch
_TRIED_HOLES = 24
_SINGLE = 3e3  # the size of the weights, in units of 1/σ, up to which single precision will do


class GridLink(Link):
    def __init__(self, grid: Grid, kriging: Kriging) -> None:
        self._grid, self._kriging, self._model = grid, kriging, kriging.model
        #: From here on, places are counted from the low corner, lest large coordinates round.
        self._places = kriging.holes.points - grid.box.low
        for width in _WIDTHS:
            shape = np.minimum(width, grid.shape)
            if shape.prod() > _MOST_NODES:
                break
            self._choose_patches(shape)
            if self.error <= TOLERANCE:
                break
        nodes = np.ravel_multi_index(tuple(self._nodes.T), grid.shape).T
        self._used, columns = np.unique(nodes, return_inverse=True)
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        self._matrix = sparse.csr_array((self._weights.ravel(), columns.ravel(), starts))
        self._transposed = self._matrix.T.tocsr()
        size = math.hypot(np.linalg.norm(1 / kriging.room), np.linalg.norm(kriging.weights))
        self._is_single = size * kriging.scale**0.5 < _SINGLE

    def _choose_patches(self, shape: Indices) -> None:
        grid, model, places, kriging = self._grid, self._model, self._places, self._kriging
        offsets = _indices(shape)
        corners = np.floor(places / grid.steps).astype(np.intp) - (shape // 2 - 1)
        corners = np.clip(corners, 0, grid.shape - shape)
        self._nodes = corners[:, None] + offsets
        patch = offsets * grid.steps
        values, vectors = linalg.eigh(between(model, patch, patch))
        kept = values > 1e-14 * values[-1]
        covariances = between(model, places - corners * grid.steps, patch)
        self._weights = covariances @ vectors[:, kept] / values[kept] @ vectors[:, kept].T
        left = kriging.prior.diagonal() - np.sum(self._weights * covariances, axis=1)
        # What a patch fails to screen, a hole passes on in proportion to its weight.
        room = np.maximum(kriging.room, np.sqrt(np.abs(left))) * kriging.scale**0.5
        some = np.linspace(0, len(places) - 1, _TRIED_HOLES).astype(np.intp)
        tried = np.unique([*some, *np.argsort(room)[: _TRIED_HOLES // 3]])
        around = _indices(shape + 2) - 1
        around = around[((around < 0) | (around == shape)).any(axis=1)]
        far = ((grid.box.scattered(64) - grid.box.low) / grid.steps).astype(np.intp)
        leaks = np.empty(len(tried))
        for k, hole in enumerate(tried):
            probes = np.vstack([np.clip(corners[hole] + around, 0, grid.cells), far]) * grid.steps
            kriged = between(model, probes, self._nodes[hole] * grid.steps) @ self._weights[hole]
            leaks[k] = np.abs(kriged - model.covariance(probes, places[hole])).max()
        self._leak, self.error = float(leaks.max()), float((leaks / room[tried]).max())

    def predict(self, states: Floats) -> Floats:
        return (self._matrix @ states[:, self._used].T).T

    def explained(self) -> Floats:
        count, kriging = len(self._places), self._kriging
        is_robust = kriging.room.min() ** 2 > 200 * self._leak
        if is_robust and len(self._used) < self._grid.nodes / 2:
            # The covariances of the predictions with the field itself are then as good.
            nodes = np.transpose(np.unravel_index(self._used, self._grid.shape)) * self._grid.steps
            parts = chunks(count, 2**22 // len(nodes))
            matrix = np.hstack(
                [self._matrix @ between(self._model, nodes, self._places[part]) for part in parts]
            )
        else:
            parts, unit = chunks(count, 2**17 // self._grid.nodes), np.eye(count)
            matrix = np.vstack([self.predict(self.spread(unit[part], True)) for part in parts])
        return (matrix + matrix.T) / 2

    def spread(self, weights: Floats, is_precise: bool = False) -> Floats:
        at_nodes = (self._transposed @ weights.T).T
        return self.covariances(at_nodes, self._used, self._is_single and not is_precise)

    def covariances(
        self, weights: Floats, nodes: Indices | slice, is_single: bool = False
    ) -> Floats:
        """The state's covariance with a weighted sum over some nodes, for each row of weights."""
        (periods, spectra), shape = self._spectra, self._grid.shape
        spectrum, sigma = spectra[is_single], self._kriging.scale**0.5
        states = np.empty((len(weights), *shape))
        for part in chunks(len(weights), 2**16 // spectrum.size):
            values = np.zeros((part.stop - part.start, self._grid.nodes), spectrum.dtype)
            values[:, nodes] = sigma * weights[part]
            # Axis by axis, so that no line of mere padding is transformed.
            values = fft.rfft(values.reshape(-1, *shape), periods[-1])
            for axis in range(len(shape) - 1, 0, -1):
                values = fft.fft(values, periods[axis - 1], axis, overwrite_x=True)
            values *= spectrum
            for axis in range(1, len(shape)):
                values = fft.ifft(values, axis=axis, overwrite_x=True)
                values = values[(slice(None),) * axis + (slice(shape[axis - 1]),)]
            values = fft.irfft(values, periods[-1])[..., : shape[-1]]
            np.multiply(values, sigma, out=states[part], dtype=float)
        return states.reshape(len(weights), -1)

    @cached_property
    def _spectra(self) -> tuple[list[int], tuple[Floats, np.ndarray]]:
        """The periods, and the correlation's transform in double and in single precision."""
        grid, model = self._grid, self._model
        periods = [fft.next_fast_len(2 * n + (not model.even), real=True) for n in grid.cells]
        lags = lattice(
            [fft.fftfreq(n, 1 / (n * h)) for n, h in zip(periods, grid.steps, strict=True)]
        )
        values = between(model, lags.reshape(-1, len(periods)), np.zeros((1, len(periods))))
        spectrum = fft.rfftn(values.reshape(periods)).real / self._kriging.scale
        return periods, (spectrum, spectrum.astype(np.float32))


def _indices(shape: Indices) -> Indices:
    return np.indices(tuple(shape)).reshape(len(shape), -1).T
