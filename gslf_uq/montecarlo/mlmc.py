"""The public names of multilevel Monte Carlo."""

from gslf_uq.montecarlo.estimators.allocation import MlmcResult, run_mlmc
from gslf_uq.montecarlo.estimators.terms import Combined, TermSamples, combine

__all__ = ["Combined", "MlmcResult", "TermSamples", "combine", "run_mlmc"]
