"""The public names of the statistics of independent samples."""

from gslf_uq.montecarlo.estimators.statistics import (
    Estimate,
    Summary,
    convergence_rate,
    rmse,
    summarise,
)

__all__ = ["Estimate", "Summary", "convergence_rate", "rmse", "summarise"]
