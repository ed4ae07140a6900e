"""Sampling of stationary fields on a grid by circulant embedding."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gslf_uq.arrays import Floats
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.embedding import embed
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import chunks
from gslf_uq.fields.gaussian.sampler import GaussianPath, GaussianSampler

_BLOCK = 2**15  # complex numbers that stay in the cache from the generator to the transform


def complex_noise(generator: np.random.Generator, amplitudes: Floats) -> NDArray[np.complex128]:
    """Numbers whose real and imaginary parts are independent and N(0, amplitude²).

    This is the Box–Muller transform, with cosine and sine from the tangent of half the angle.
    NumPy vectorises each step, which beats its own normal generator.
    """
    radius, tangent = generator.random((2, *amplitudes.shape))
    np.log(np.subtract(1, radius, out=radius), out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    radius *= amplitudes
    tangent *= np.pi
    np.tan(tangent, out=tangent)
    scale = tangent * tangent
    scale += 1
    np.divide(radius, scale, out=scale)
    scale *= 2  # r (1 + cos θ)
    noise = np.empty(amplitudes.shape, dtype=complex)
    np.subtract(scale, radius, out=noise.real)
    np.multiply(scale, tangent, out=noise.imag)
    return noise


class CirculantSampler(GaussianSampler):
    """Noise is drawn in half of the spectrum, and only the nodes in the box are transformed."""

    method = "circulant"
    _grid: Grid

    def __init__(
        self, model: Covariance, mean: Mean, grid: Grid, max_nodes: float = math.inf
    ) -> None:
        super().__init__(model, mean, grid.box, grid)
        embedding = embed(model, grid, max_nodes)
        self._periods, self._error = embedding.shape, embedding.error
        power = embedding.eigenvalues / (2 * math.prod(self._periods))
        power[..., [0, -1]] *= 2  # the real transform drops the imaginary part of these planes
        # The halved axis comes first, so that the other transforms work on contiguous slabs.
        self._amplitudes = np.sqrt(np.moveaxis(power, -1, 0), order="C")

    @property
    def covariance_error(self) -> float:
        return self._error

    def draw(self, seed: checks.Seed) -> "GridPath":
        generator = checks.generator(seed)
        *others, last = self._grid.shape
        mixed = np.empty((len(self._amplitudes), *others), dtype=complex)
        for part in chunks(len(mixed), _BLOCK // self._amplitudes[0].size):
            slab = complex_noise(generator, self._amplitudes[part])
            for axis in range(len(others), 0, -1):
                slab = fft.ifft(slab, axis=axis, norm="forward", overwrite_x=True)
                slab = slab[(slice(None),) * axis + (slice(others[axis - 1]),)]
            mixed[part] = slab
        lines = mixed.reshape(len(mixed), -1).T
        values = np.empty((len(lines), last))
        for part in chunks(len(lines), _BLOCK // len(mixed)):
            values[part] = fft.irfft(lines[part], self._periods[-1], norm="forward")[:, :last]
        return GridPath(self, values.ravel())

    def _halved(self) -> GaussianSampler:
        grid = self._grid.halved()
        return self if grid is self._grid else CirculantSampler(self._model, self._mean, grid)


class GridPath(GaussianPath):
    sampler: CirculantSampler

    def __init__(self, sampler: CirculantSampler, values: Floats) -> None:
        self.sampler, self._values = sampler, values

    def _evaluate(self, rows: Floats, plan: Any) -> Floats:
        if plan is None:
            return self.sampler._grid.interpolate(self._values, rows)
        return plan @ self._values

    def _range(self) -> tuple[float, float]:
        return float(self._values.min()), float(self._values.max())

    def _restricted(self, sampler: CirculantSampler) -> "GridPath":
        grid = self.sampler._grid
        values = self._values.reshape(grid.shape)[grid.selection(sampler._grid)]
        return GridPath(sampler, values.ravel())
