"""Lévy processes and their paths."""

from gslf_uq.fields.levy.base import LevyProcess
from gslf_uq.fields.levy.brownian import NIG, BrownianMotion, InverseGaussian
from gslf_uq.fields.levy.gamma import Gamma, VarianceGamma
from gslf_uq.fields.levy.jumps import DiscreteJumps, GammaJumps, NormalJumps
from gslf_uq.fields.levy.poisson import CompoundPoisson, Poisson

__all__ = [
    "NIG",
    "BrownianMotion",
    "CompoundPoisson",
    "DiscreteJumps",
    "Gamma",
    "GammaJumps",
    "InverseGaussian",
    "LevyProcess",
    "NormalJumps",
    "Poisson",
    "VarianceGamma",
]
