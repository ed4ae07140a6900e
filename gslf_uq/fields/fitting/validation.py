"""Leave-one-out validation, from one inverse."""

import numpy as np

from gslf_uq.arrays import Floats, members_of
from gslf_uq.fields.fitting.likelihood import Likelihood


def left_out(likelihood: Likelihood, theta: Floats) -> tuple[Floats, Floats]:
    """Each value less its prediction from the other places, and the standard deviation of that.

    The values of one place leave together, since each would give the others away.
    """
    precision, residual = likelihood.precision(theta)
    errors, deviations = np.empty((2, len(residual)))
    places = np.unique(likelihood.points, axis=0, return_inverse=True)[1].ravel()
    for _, members in members_of(places):
        covariance = np.linalg.inv(precision[np.ix_(members, members)])
        errors[members] = covariance @ residual[members]
        deviations[members] = np.sqrt(covariance.diagonal())
    return errors, deviations
