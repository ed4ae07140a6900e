"""The search for a small periodic grid on which a covariance stays positive definite."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.points import chunks, lattice
from gslf_uq.fields.gaussian.resolution import COARSER
from gslf_uq.fields.gaussian.stationary import Exponential, Matern, SquaredExponential

#: The error allowed in the covariance of any two nodes, relative to σ².
COVARIANCE_TOLERANCE = 1e-8
_BYTES_PER_NODE = 48


class NoEmbedding(InputError):
    """No periodic grid within the allowed size carries the covariance."""


def embed(
    model: Covariance, grid: Grid, max_nodes: float = math.inf
) -> tuple[tuple[int, ...], Floats, float]:
    """Pad until dropping the negative eigenvalues changes no covariance beyond the tolerance.

    Returns the padded shape, the eigenvalues as `rfftn` lays them out, and the relative error.
    """
    name = f"a circulant embedding of {' × '.join(map(str, grid.shape))} nodes"
    checks.require_memory(
        _BYTES_PER_NODE * float(grid.nodes) * (1 if model.even else 2), name, COARSER
    )
    lags = [np.arange(0 if model.even else -n, n + 1) for n in grid.cells]
    lags[0] = np.arange(grid.shape[0])  # C(−h) = C(h) gives the other half
    wanted = _tabulate(model, grid, lags)
    variance = float(np.abs(wanted).max()) or 1.0
    allowed = COVARIANCE_TOLERANCE * variance

    # Along an axis where the covariance dies out within the box, less than twice the box will do.
    felt = np.abs(wanted) > allowed / 4
    padding = np.empty(len(lags))
    for axis, lag in enumerate(lags):
        reached = felt.any(axis=tuple(other for other in range(len(lags)) if other != axis))
        padding[axis] = np.abs(lag[reached]).max(initial=0) + 1
    padding = np.minimum(padding, np.array(grid.cells) + (not model.even))

    cure = COARSER
    shape: tuple[int, ...] = ()
    while True:
        previous = shape
        shape = tuple(_fast_even(n + pad) for n, pad in zip(grid.cells, padding, strict=True))
        if math.prod(shape) > max_nodes:
            raise NoEmbedding(f"{name} needs over {max_nodes:.3g} nodes with padding. {cure}")
        checks.require_memory(_BYTES_PER_NODE * math.prod(shape), f"with padding, {name}", cure)
        if shape != previous:
            eigenvalues = _eigenvalues(model, grid, shape)
            # This counts some eigenvalues twice, so it is between once and twice the error.
            lost = -2 * np.minimum(eigenvalues, 0).sum() / math.prod(shape)
            if lost <= 2 * allowed:
                np.maximum(eigenvalues, 0, out=eigenvalues)
                reached = fft.irfftn(eigenvalues, shape)[np.ix_(*lags)]
                if (lost := np.abs(reached - wanted).max()) <= allowed:
                    return shape, eigenvalues, float(lost / variance)
            cure = (
                f"With less padding it is not positive definite, by {lost / variance:.1g} σ². "
                f"{COARSER} For a correlation length far beyond the box, use the sampler 'kle'."
            )
        padding = _grown(model, grid, padding)


def _grown(model: Covariance, grid: Grid, padding: Floats) -> Floats:
    """Pad the axes along which the covariance is strongest where the grid wraps round."""
    seams = (grid.cells + padding) / 2
    strength = np.empty(len(seams))
    for axis, seam in enumerate(seams):
        lags = [np.linspace(-other, other, 33) for other in seams]
        lags[axis] = seam * np.linspace(1, 1.25, 5)
        strength[axis] = np.abs(_tabulate(model, grid, lags)).max()
    drop = np.maximum(model.variance(np.zeros(len(seams))) - strength, 0)
    grows = (strength >= 0.1 * strength.max()) & (drop <= 4 * drop.min())
    return np.where(grows, 1.3 * padding + 1, padding)


def _fast_even(size: float) -> int:
    return 2 * fft.next_fast_len(math.ceil(size / 2), real=True)


def _eigenvalues(model: Covariance, grid: Grid, shape: tuple[int, ...]) -> Floats:
    """Wrap the covariance round the periodic grid, blending its two images across the padding.

    A smooth blend needs far less padding than the usual kink at half the period, and leaves the
    lags within the box as they are.
    """
    sizes = [m // 2 + 1 if model.even else m for m in shape]
    images = []
    for cells, period, size in zip(grid.cells, shape, sizes, strict=True):
        index = np.arange(size)
        weight = _blend(model, (index - period / 2) / max(period / 2 - cells, 0.5))
        images.append(
            [
                (index[w > 0], lag[w > 0], w[w > 0])
                for lag, w in ((index, weight), (index - period, 1 - weight))
            ]
        )
    row = np.zeros(sizes)
    for image in itertools.product(*images):
        indices, lags, weights = zip(*image, strict=True)
        block = tuple(slice(index[0], index[-1] + 1) for index in indices)
        row[block] += _tabulate(model, grid, list(lags)) * functools.reduce(
            np.multiply.outer, weights
        )
    if not model.even:
        return fft.rfftn(row).real.copy()
    mirrored = [np.minimum(np.arange(m), m - np.arange(m)) for m in shape[:-1]]
    return fft.dctn(row, type=1)[np.ix_(*mirrored, np.arange(sizes[-1]))]


def _blend(model: Covariance, t: Floats) -> Floats:
    """A step from 1 at t = −1 to 0 at t = 1, the smoother the smoother the covariance is."""
    orders: dict[type, float] = {Exponential: 3, SquaredExponential: 16}
    order = min(2 + 2 * model.nu, 16) if isinstance(model, Matern) else orders.get(type(model), 5)
    return special.betainc(order, order, np.clip((1 - t) / 2, 0, 1))


def _tabulate(model: Covariance, grid: Grid, lags: Sequence[Floats | Indices]) -> Floats:
    """The covariance on the lattice of `lags`, which count cells."""
    axes = [lag * step for lag, step in zip(lags, grid.steps, strict=True)]
    table = np.empty([len(axis) for axis in axes])
    for part in chunks(len(table), 2**15 // table[0].size):
        table[part] = model.covariance(lattice([axes[0][part], *axes[1:]]), np.zeros(len(axes)))
    return table
