"""The error estimators that `adapt` and a user's PDE offer, by name."""

from collections.abc import Callable
from functools import partial

from dolfinx import fem

from gslf_uq.adaptivity.residual import ResidualEstimator
from gslf_uq.choices import Estimator

#: Each takes `F, uh, bcs`, and gives a function that computes η from the current values of uh.
ESTIMATORS: dict[Estimator, Callable[..., Callable[[], fem.Function]]] = {
    "residual": partial(ResidualEstimator, is_weighted=False),
    "weighted": partial(ResidualEstimator, is_weighted=True),
}
