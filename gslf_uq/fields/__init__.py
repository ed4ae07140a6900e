"""Gaussian fields, Lévy processes, and the fields made of both. Needs NumPy and SciPy alone."""

from gslf_uq.fields.equilibration import equilibrated
from gslf_uq.fields.gaussian import (
    CustomCovariance,
    Eigenbasis,
    Exponential,
    GaussianField,
    Matern,
    SineBasis,
    SquaredExponential,
)
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.level_set import LevelSetField
from gslf_uq.fields.levy import (
    NIG,
    BrownianMotion,
    CompoundPoisson,
    DiscreteJumps,
    Gamma,
    GammaJumps,
    InverseGaussian,
    LevyProcess,
    NormalJumps,
    Poisson,
    VarianceGamma,
)

__all__ = [
    "GSLF",
    "NIG",
    "BrownianMotion",
    "CompoundPoisson",
    "CustomCovariance",
    "DiscreteJumps",
    "Eigenbasis",
    "Exponential",
    "Gamma",
    "GammaJumps",
    "GaussianField",
    "InverseGaussian",
    "LevelSetField",
    "LevyProcess",
    "Matern",
    "NormalJumps",
    "Poisson",
    "SineBasis",
    "SquaredExponential",
    "VarianceGamma",
    "equilibrated",
]
