"""Locking: thin cells in no layers, on which a P1 function cannot bend along them alone.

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


def audit_locking(model: Model) -> Floats:
    """The share of a parabola's energy that is owed to the cells' shapes, on each level."""
    mesh = model.domain.mesh(1)
    sites, drawn = mesh.cell_sites("DG0"), []
    parts = model.equation.conductivities
    is_thin = any(_needless_slopes(model, axis, 1).any() for axis in range(mesh.dimension))
    if len(parts) < 2 and not is_thin:
        return np.zeros(MAX_LEVEL)
    if parts:
        count = trial_count(model, 6)
        drawn = over_trials(model, count, lambda s: [Datum(s, p)(sites) for p in parts])
    a = np.median(drawn, axis=0).T if drawn else np.ones((len(sites), 1))
    a = np.broadcast_to(a, (len(sites), mesh.dimension))
    bending = 0.0
    for axis, weights in enumerate(a.T * mesh.volumes):
        errors = _needless_slopes(model, axis, np.sqrt(a / a[:, axis, None]))
        bending = max(bending, errors**2 @ weights / weights.sum())
    energies = _BENDING * bending / 4.0 ** np.arange(MAX_LEVEL)
    shares = energies / (1 + energies)
    # A smaller share falls regularly, so the differences of levels show it.
    return np.where(shares > MOST_HIDDEN, shares, 0.0)


def _needless_slopes(model: Model, axis: int, weights_by_axis: Floats | float) -> Floats:
    """The error of the interpolant's slope on each cell, beyond what a round cell would have.

    A slope along an axis that conducts better counts more, as if the cells were thinner along it.
    """
    mesh = model.domain.mesh(1)
    length = np.ptp(mesh.points[:, axis])
    along = (mesh.points[:, axis] - mesh.points[:, axis].min()) / length
    errors, corners = length * mesh.gradients(along**2), along[mesh.cells]
    errors[:, axis] -= 2 * corners.mean(axis=1)
    return np.maximum(np.linalg.norm(errors * weights_by_axis, axis=1) - np.ptp(corners, axis=1), 0)
