"""The smoothest modes of a path that the measurements leave free.

The holes take most of the sway from the prior's leading numbers. So those are given to these
features instead, which are cosines on the box: one more step of kriging moves them to their values.
That leaves the law of the path as it is.
"""

from functools import reduce

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.conditioning.grid_link import GridLink
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.sampler import LEADING
from gslf_uq.fields.gaussian.stationary import Elliptical

#: On a larger grid, the tables would take too much memory.
MOST_NODES = 2**16
_OPEN = 1e-3  # the share of its prior variance that a feature must have left


class OpenModes:
    """The open features of a grid, given the inverse of the measurements' covariance."""

    def __init__(self, grid: Grid, kriging: Kriging, link: GridLink, precision: Floats) -> None:
        model, steps = kriging.model, grid.steps
        cosines = _cosines(
            grid, model.distance(np.diag(steps)) if isinstance(model, Elliptical) else steps
        )
        prior = link.covariances(cosines, slice(None))
        gains = link.predict(prior) @ precision
        left = prior - link.spread(gains, is_precise=True)
        white = _whitener(cosines @ left.T, _OPEN * np.sum(cosines * prior, axis=1))
        self._cosines, self._gains, self._shapes = white @ cosines, white @ gains, white @ left
        self._at_holes = self._gains * np.where(kriging.holes.noise > 0, kriging.errors, 0)

    def steer(self, states: Floats, at_holes: Floats, data: Floats, leading: Floats) -> None:
        """Change conditioned paths in place. `data` are the measurements, less the prior's mean."""
        drawn = states @ self._cosines.T - data @ self._gains.T
        changes = leading[:, : drawn.shape[1]] - drawn
        states += changes @ self._shapes
        at_holes += changes @ self._at_holes


def _cosines(grid: Grid, steps: Floats) -> Floats:
    """The longest cosines, measured in correlation lengths, as rows of values at the nodes."""
    counts = np.minimum(grid.shape, LEADING)
    waves = np.indices(tuple(counts)).reshape(len(counts), -1).T
    # A tilt keeps rounding from ordering equals.
    lengths = steps * grid.shape * (1 + 1e-6 * np.arange(len(counts)))
    chosen = waves[np.argsort(np.sum((waves / lengths) ** 2, axis=1), kind="stable")[:LEADING]]
    angles = [np.pi * (np.arange(nodes) + 0.5) / nodes for nodes in grid.shape]
    along = ([np.cos(k * angle) for k, angle in zip(wave, angles, strict=True)] for wave in chosen)
    return np.array([reduce(np.multiply.outer, factors).ravel() for factors in along])


def _whitener(covariance: Floats, least: Floats) -> Floats:
    """Gram–Schmidt, which leaves out the features that have less than their `least` variance."""
    rows = np.empty((0, len(covariance)))
    for unit, floor in zip(np.eye(len(covariance)), least, strict=True):
        row = unit - rows @ covariance @ unit @ rows
        if (variance := row @ covariance @ row) > floor:
            rows = np.vstack([rows, row / np.sqrt(variance)])
    return rows
