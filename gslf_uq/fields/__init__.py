"""Gaussian fields, Lévy processes, and the fields made of both. They need no DOLFINx or MPI."""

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
from gslf_uq.fields.jump_field import JumpField, JumpFieldPath, JumpSampler, Profile
from gslf_uq.fields.laws.point import PointLaw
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
    "JumpField",
    "JumpFieldPath",
    "JumpSampler",
    "LevelSetField",
    "LevyProcess",
    "Matern",
    "NormalJumps",
    "PointLaw",
    "Poisson",
    "Profile",
    "SineBasis",
    "SquaredExponential",
    "VarianceGamma",
    "equilibrated",
]
