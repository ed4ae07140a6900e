"""Uncertainty quantification of elliptic PDEs with Gaussian subordinated Lévy coefficients."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gslf_uq.adaptivity.loop import adapt
    from gslf_uq.adaptivity.marking import mark
    from gslf_uq.adaptivity.refinement import refine
    from gslf_uq.adaptivity.residual import residual_indicators
    from gslf_uq.coefficients.coefficient import Coefficient
    from gslf_uq.coefficients.fitted import fit_mesh
    from gslf_uq.errors import InputError, SampleError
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
    from gslf_uq.montecarlo.convergence import rmse_convergence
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
    "adapt",
    "equilibrated",
    "fit",
    "fit_mesh",
    "load",
    "mark",
    "refine",
    "report",
    "residual_indicators",
    "rmse_convergence",
    "run",
]
_NEED_DOLFINX = {
    "Coefficient": "coefficients.coefficient",
    "Sample": "study.model.user.sample",
    "adapt": "adaptivity.loop",
    "fit_mesh": "coefficients.fitted",
    "load": "study.runner",
    "mark": "adaptivity.marking",
    "refine": "adaptivity.refinement",
    "residual_indicators": "adaptivity.residual",
    "rmse_convergence": "montecarlo.convergence",
    "run": "study.runner",
}
_OUTSIDE_FIELDS = _NEED_DOLFINX | {
    "InputError": "errors",
    "SampleError": "errors",
    "fit": "fields.fitting",
    "report": "study.results",
}

__path__.append(f"{__path__[0]}/compat/modules")


class _MpiFirst:
    """An import hook: the DOLFINx of the extra `binary` finds libmpi only once mpi4py has."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in ("petsc4py.PETSc", "dolfinx.cpp") and "mpi4py.MPI" not in sys.modules:
            importlib.import_module("gslf_uq.environment").start_mpi_for_wheel()


sys.meta_path.insert(0, _MpiFirst)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the fields need neither DOLFINx nor MPI.
    if name in _NEED_DOLFINX:
        importlib.import_module("gslf_uq.environment").require_stack()
    if name in __all__:
        module = importlib.import_module(f"gslf_uq.{_OUTSIDE_FIELDS.get(name, 'fields')}")
        return getattr(module, name)
    raise AttributeError(f"module 'gslf_uq' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
