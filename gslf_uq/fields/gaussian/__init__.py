"""Gaussian random fields in one, two and three dimensions, and their samplers."""

from gslf_uq.fields.gaussian.covariance import Covariance, CustomCovariance
from gslf_uq.fields.gaussian.eigenbasis import Eigenbasis
from gslf_uq.fields.gaussian.field import GaussianField
from gslf_uq.fields.gaussian.sampler import GaussianPath, GaussianSampler, Sites
from gslf_uq.fields.gaussian.sine_basis import SineBasis
from gslf_uq.fields.gaussian.stationary import Exponential, Matern, SquaredExponential

__all__ = [
    "Covariance",
    "CustomCovariance",
    "Eigenbasis",
    "Exponential",
    "GaussianField",
    "GaussianPath",
    "GaussianSampler",
    "Matern",
    "SineBasis",
    "Sites",
    "SquaredExponential",
]
