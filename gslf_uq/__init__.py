"""Uncertainty quantification of elliptic PDEs with Gaussian subordinated Lévy coefficients."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gslf_uq.errors import InputError, SampleError
    from gslf_uq.fem.coefficient import Coefficient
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
    from gslf_uq.fields.fitting import fit
    from gslf_uq.study.model.user.sample import Sample
    from gslf_uq.study.results import report
    from gslf_uq.study.runner import load, run

__all__ = [
    "GSLF",
    "NIG",
    "BrownianMotion",
    "Coefficient",
    "CompoundPoisson",
    "CustomCovariance",
    "DiscreteJumps",
    "Eigenbasis",
    "Exponential",
    "Gamma",
    "GammaJumps",
    "GaussianField",
    "InputError",
    "InverseGaussian",
    "LevelSetField",
    "LevyProcess",
    "Matern",
    "NormalJumps",
    "Poisson",
    "Sample",
    "SampleError",
    "SineBasis",
    "SquaredExponential",
    "VarianceGamma",
    "equilibrated",
    "fit",
    "load",
    "report",
    "run",
]
_OUTSIDE_FIELDS = {
    "Coefficient": "fem.coefficient",
    "InputError": "errors",
    "Sample": "study.model.user.sample",
    "SampleError": "errors",
    "fit": "fields.fitting",
    "load": "study.runner",
    "report": "study.results",
    "run": "study.runner",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the fields need neither DOLFINx nor MPI.
    if name in ("load", "run", "Sample"):
        importlib.import_module("gslf_uq.fem")  # explains a missing or unsuitable MPI or DOLFINx
    if name in __all__:
        module = importlib.import_module(f"gslf_uq.{_OUTSIDE_FIELDS.get(name, 'fields')}")
        return getattr(module, name)
    raise AttributeError(f"module 'gslf_uq' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
