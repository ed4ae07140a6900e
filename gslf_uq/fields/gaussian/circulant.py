"""Sampling of stationary fields on a grid by circulant embedding."""

import functools
import math
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.embedding import embed
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import chunks
from gslf_uq.fields.gaussian.sampler import GaussianPaths, GaussianSampler
from gslf_uq.fields.gaussian.smooth_modes import SmoothModes
from gslf_uq.fields.seeds import Seeds, SmoothStream

_BLOCK = 2**15  # complex numbers that stay in the cache from the generator to the transform


def complex_noise(
    generators: Sequence[np.random.Generator], amplitudes: Floats
) -> NDArray[np.complex128]:
    """Draw, from each generator, numbers whose real and imaginary parts are N(0, amplitude²).

    This is the Box–Muller transform, with cosine and sine from the tangent of half the angle.
    NumPy vectorises each step, which beats its own normal generator.
    """
    if isinstance(generators[0], SmoothStream):
        pairs = np.array([rng.standard_normal((*amplitudes.shape, 2)) for rng in generators])
        return pairs.view(complex)[..., 0] * amplitudes
    uniform = np.empty((len(generators), 2, *amplitudes.shape))
    for generator, block in zip(generators, uniform, strict=True):
        generator.random(out=block)
    radius, tangent = uniform[:, 0], uniform[:, 1]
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
    noise = np.empty(radius.shape, dtype=complex)
    np.subtract(scale, radius, out=noise.real)
    np.multiply(scale, tangent, out=noise.imag)
    return noise


class CirculantSampler(GaussianSampler):
    """The FFT sampler. It draws half of the spectrum, and transforms only the nodes in the box."""

    method = "circulant"
    _grid: Grid

    def __init__(
        self, model: Covariance, mean: Mean, grid: Grid, max_nodes: float = math.inf
    ) -> None:
        super().__init__(model, mean, grid.box, grid)
        self._periods, eigenvalues, self._error = embed(model, grid, max_nodes)
        power = eigenvalues / (2 * math.prod(self._periods))
        power[..., [0, -1]] *= 2  # the real transform drops the imaginary part of these planes
        # The halved axis comes first, so that the other transforms work on contiguous slabs.
        self._amplitudes = np.sqrt(np.moveaxis(power, -1, 0), order="C")
        self.size = grid.nodes

    @property
    def covariance_error(self) -> float:
        return self._error

    def draw_batch(self, seeds: Seeds, leading: Floats | None = None) -> GaussianPaths:
        remaining, values = seeds.generators(), np.empty((len(seeds), self._grid.nodes))
        for group in chunks(len(seeds), _BLOCK // self._amplitudes.size):
            generators = [*islice(remaining, group.stop - group.start)]
            given = None if leading is None else self._modes.noise(generators, leading[group])
            self._transform(generators, given, values[group])
        return GaussianPaths(self, values)

    @functools.cached_property
    def _modes(self) -> SmoothModes:
        return SmoothModes(self._amplitudes, self._periods, self._grid.shape)

    def _transform(
        self, generators: Sequence[np.random.Generator], given: np.ndarray | None, out: Floats
    ) -> None:
        """Fill `out` with a path for each generator. The smooth modes' noise may be `given`."""
        *others, last = self._grid.shape
        count, slabs = len(generators), len(self._amplitudes)
        mixed = np.empty((count, slabs, *others), dtype=complex)
        for part in chunks(slabs, _BLOCK // self._amplitudes[0].size):
            slab = complex_noise(generators, self._amplitudes[part])
            if given is not None:
                self._modes.insert(given, slab, part)
            for axis in range(len(others) + 1, 1, -1):
                slab = fft.ifft(slab, axis=axis, norm="forward", overwrite_x=True)
                slab = slab[(slice(None),) * axis + (slice(others[axis - 2]),)]
            mixed[:, part] = slab
        lines, values = mixed.reshape(count, slabs, -1).mT, out.reshape(count, -1, last)
        for part in chunks(lines.shape[1], _BLOCK // slabs):
            whole = fft.irfft(lines[:, part], self._periods[-1], norm="forward")
            values[:, part] = whole[..., :last]

    @functools.cached_property
    def _halved(self) -> GaussianSampler:
        grid = self._grid.halved()
        return self if grid is self._grid else CirculantSampler(self._model, self._mean, grid)
