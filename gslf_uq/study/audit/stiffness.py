"""Thin cells that lie in no layers, on which a P1 function cannot bend along them alone.

The solution then stays straight on level after level. Flows come out too large, and the levels
agree with each other until the cells are about as short as the domain is thick.
"""

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.study.audit.findings import MOST_HIDDEN
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum

_BENDING = 8  # times that of a parabola across the domain, squared: a few features along it


def audit_stiffness(model: Model) -> Floats:
    """For each level, the share of a parabola's energy that is owed to the cells' shapes."""
    mesh = model.domain.mesh(1)
    errors = np.array([_needless_slopes(model, axis) for axis in range(mesh.dimension)])
    if not errors.any():
        return np.zeros(MAX_LEVEL)
    sites, drawn = mesh.cell_sites("DG0"), []
    if part := next(iter(model.pde.coefficients.values()), None):
        drawn = over_trials(model, trial_count(model, 6), lambda _, s: Datum(s, part)(sites))
    weights = mesh.volumes * (np.median(drawn, axis=0) if drawn else 1.0)
    energies = _BENDING * np.max(errors**2 @ weights) / weights.sum() / 4.0 ** np.arange(MAX_LEVEL)
    shares = energies / (1 + energies)
    # A smaller share falls regularly, so the differences of levels show it.
    return np.where(shares > MOST_HIDDEN, shares, 0.0)


def _needless_slopes(model: Model, axis: int) -> Floats:
    """The error of the interpolant's slope on each cell, beyond what a round cell would have."""
    mesh = model.domain.mesh(1)
    length = np.ptp(mesh.points[:, axis])
    along = (mesh.points[:, axis] - mesh.points[:, axis].min()) / length
    errors, corners = length * mesh.gradients(along**2), along[mesh.cells]
    errors[:, axis] -= 2 * corners.mean(axis=1)
    return np.maximum(np.linalg.norm(errors, axis=1) - np.ptp(corners, axis=1), 0)
