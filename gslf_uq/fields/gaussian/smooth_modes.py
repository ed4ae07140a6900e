"""The directions in the noise of a circulant embedding that move a path most.

The embedding is periodic and far larger than the box, so no single frequency is such a direction.
Cosines on the box are near its eigenfunctions. Each is a linear function of the strongest
frequencies' noise, and these functions, made orthonormal, are the directions. However good they
are, normal numbers along them leave the law of the path exactly as it is.
"""

from collections.abc import Sequence

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.sampler import LEADING

_FREQUENCIES = 256
_COSINES = {1: 64, 2: 32, 3: 12}  # along each axis
_INDEPENDENT = 1e-6


class SmoothModes:
    """The smoothest modes of an embedding of these `periods`, for a box with `shape` nodes.

    `amplitudes` has the halved last axis first.
    """

    def __init__(self, amplitudes: Floats, periods: Sequence[int], shape: Sequence[int]) -> None:
        self._places = np.sort(_largest(amplitudes.ravel(), _FREQUENCIES))
        self._amplitudes, self._slab = amplitudes.ravel()[self._places], amplitudes[0].size
        halved, *others = np.unravel_index(self._places, amplitudes.shape)
        is_doubled = (halved > 0) & (halved < len(amplitudes) - 1)
        overlaps = (self._amplitudes * (1 + is_doubled))[:, None].astype(complex)
        for frequencies, period, nodes in zip([*others, halved], periods, shape, strict=True):
            along = _overlaps(frequencies, period, nodes, _COSINES[len(shape)])
            overlaps = (overlaps[:, :, None] * along[:, None]).reshape(len(overlaps), -1)
        gradients = np.vstack([overlaps.real, -overlaps.imag])
        chosen = _largest(np.linalg.norm(gradients, axis=0), min(LEADING, len(gradients)))
        directions, triangle = np.linalg.qr(gradients[:, chosen])
        pivots = triangle.diagonal()
        count = np.cumprod(np.abs(pivots) > _INDEPENDENT * abs(pivots[0])).sum()
        self._directions = (directions * np.copysign(1, pivots))[:, :count]

    def noise(self, generators: Sequence[np.random.Generator], leading: Floats) -> np.ndarray:
        """The complex noise of the strongest frequencies, with `leading` along the directions."""
        size, count = self._directions.shape
        normals = np.array([generator.standard_normal(size) for generator in generators])
        rows = normals[:, None]  # multiplied one by one, so that a batch rounds as a sample does
        rows += (leading[:, None, :count] - rows @ self._directions) @ self._directions.T
        return self._amplitudes * (normals[:, : size // 2] + 1j * normals[:, size // 2 :])

    def insert(self, noise: np.ndarray, slabs: np.ndarray, part: slice) -> None:
        """Write that noise into these slabs of the spectrum."""
        start, stop = part.start * self._slab, part.stop * self._slab
        within = slice(*self._places.searchsorted((start, stop)))
        slabs.reshape(len(slabs), -1)[:, self._places[within] - start] = noise[:, within]


def _largest(sizes: Floats, count: int) -> Indices:
    """The positions of the largest, falling. A tilt keeps rounding from ordering equals."""
    tilted = -sizes * np.linspace(1, 1 - 1e-3, len(sizes))
    some = np.argpartition(tilted, min(count, len(sizes)) - 1)[:count]
    return some[np.argsort(tilted[some])]


def _overlaps(frequencies: Indices, period: int, nodes: int, most: int) -> np.ndarray:
    """Σ over the nodes of each wave times each of the first cosines, which are orthonormal."""
    spectra = np.empty((len(frequencies), min(most, nodes)), complex)
    for k in range(spectra.shape[1]):
        cosine = np.cos(np.pi * k * (np.arange(nodes) + 0.5) / nodes)
        spectra[:, k] = np.fft.fft(cosine / np.linalg.norm(cosine), period)[frequencies].conj()
    return spectra
