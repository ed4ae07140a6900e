"""Uncertainty quantification of elliptic PDEs with Gaussian subordinated Lévy coefficients."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gslf_uq.fields import (
        GSLF,
        NIG,
        BrownianMotion,
        CompoundPoisson,
        CustomCovariance,
        DiscreteJumps,
        Eigenbasis,
        Exponential,
        Gamma,
        GammaJumps,
        GaussianField,
        InverseGaussian,
        LevelSetField,
        LevyProcess,
        Matern,
        NormalJumps,
        Poisson,
        SineBasis,
        SquaredExponential,
        VarianceGamma,
        equilibrated,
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


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without waiting for SciPy.
    if name in __all__:
        return getattr(importlib.import_module("gslf_uq.fields"), name)
    raise AttributeError(f"module 'gslf_uq' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
