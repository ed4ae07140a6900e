"""PETSc solvers that raise an error where PETSc only sets a flag, which DOLFINx does not read."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from gslf_uq.errors import SampleError

_KSP, _SNES, _TS = PETSc.KSP, PETSc.SNES, PETSc.TS
_OVERHEAD = 100  # unknowns, that take as long as any solve's set-up
# Of the right-hand side, after a solve that claims to have converged: and one by `preonly` alone.
_MOST_RESIDUAL, _MOST_WITHOUT_ITERATING = 1e-3, 1e-8
_DIRECT = "lu", "cholesky", "qr", "svd"
_SLACK = 100
_MOST_FURTHER_STEPS, _ROUNDING, _QUADRATIC = 30, 1e-13, 1e-3
_SINGULAR = "The matrix may be singular, as without a boundary condition"


class _StandIn(type):
    """Whatever is an instance of PETSc's class is one of the class that replaces it."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.__mro__[1])


def watched_solvers(tolerance: float, work: Counter[str]) -> dict[str, type]:
    """Classes to replace those of PETSc. `work` has the "unknowns" of all steps, and the "most"."""

    @contextmanager
    def counting(solver: Any, steps: str = "") -> Iterator[bool]:
        """Gives whether this solve is the outermost: one in a preconditioner may be rough."""
        work["depth"] += 1
        try:
            yield work["depth"] == 1
        finally:
            work["depth"] -= 1
        count, size = getattr(solver, steps)() if steps else 1, solver.getSolution().getSize()
        work["unknowns"] += count * (size + _OVERHEAD)
        work["most"] = max(work["most"], size)

    class KSP(_KSP, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def create(self, comm: Any = None) -> Any:
            super().create(comm).setTolerances(rtol=tolerance)
            return self

        def solve(self, b: Any, x: Any) -> None:
            with counting(self) as is_outermost:
                super().solve(b, x)
            if is_outermost:
                _require_convergence(self, "linear solver")
                _require_small_residual(self, b, x)

    class SNES(_SNES, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def create(self, comm: Any = None) -> Any:
            super().create(comm).getKSP().setTolerances(rtol=tolerance)
            return self

        def solve(self, b: Any = None, x: Any = None) -> None:
            with counting(self, "getIterationNumber"):
                super().solve(b, x)
            _require_convergence(self, "nonlinear solver")
            if self.getType() == "newtonls":
                _step_to_rounding(self)

    class TS(_TS, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def solve(self, u: Any = None) -> None:
            with counting(self, "getStepNumber"):
                super().solve(u)
            _require_convergence(self, "time stepper")

    return {"KSP": KSP, "SNES": SNES, "TS": TS}


def _require_convergence(solver: Any, title: str) -> None:
    if (reason := solver.getConvergedReason()) < 0:
        names = (name for name, value in vars(solver.ConvergedReason).items() if value == reason)
        name = next(names, str(reason))
        raise SampleError(
            f"the {title} did not converge: {name}{f'. {_SINGULAR}' * ('PC' in name)}"
        )


def _step_to_rounding(snes: Any) -> None:
    """PETSc's norms mix units. Beside a pressure in pascals, they do not see a concentration."""
    x, residual, ksp = snes.getSolution(), snes.getFunction()[0], snes.getKSP()
    matrices, step, sizes = snes.getJacobian()[:2], x.duplicate(), [math.inf]
    for count in range(_MOST_FURTHER_STEPS):
        snes.computeFunction(x, residual)
        snes.computeJacobian(x, *matrices)
        ksp.setOperators(*matrices)
        ksp.solve(residual, step)
        sizes.append(step.norm(PETSc.NormType.INFINITY))
        if ksp.getConvergedReason() < 0 or not sizes[-1] < sizes[-2]:
            break
        x.axpy(-1, step)
        is_rounding = sizes[-1] <= _ROUNDING * x.norm(PETSc.NormType.INFINITY)
        if is_rounding or (count and sizes[-1] < _QUADRATIC * sizes[-2]):
            break
    step.destroy()


def _require_small_residual(ksp: Any, b: Any, x: Any) -> None:
    """PETSc takes any `preonly` solve for converged, even by ILU or of a singular matrix."""
    matrix = ksp.getOperators()[0]
    if b == x or ksp.getType() in ("lsqr", "cgls") or matrix.getNullSpace():
        return
    residual = b.duplicate()
    matrix.mult(x, residual)
    residual.axpy(-1, b)
    # Unscaled, the rows of a boundary condition would hide those of a conductivity of 1e-9.
    weights = _inverse_diagonal(matrix, b.getSize())
    left, start = (np.linalg.norm(weights * vector.array_r) for vector in (residual, b))
    (rtol, atol, *_), unscaled = ksp.getTolerances(), residual.norm()
    residual.destroy()
    most = max(_MOST_RESIDUAL, _SLACK * rtol)
    if ksp.getType() == "preonly" and ksp.getPC().getType() not in _DIRECT:
        most = _MOST_WITHOUT_ITERATING
    elif unscaled <= atol:
        return
    if start and not left <= most * start:
        raise SampleError(
            f"the linear solver ({ksp.getType()} with {ksp.getPC().getType()}) did not converge: "
            f"it left {left / start:.2g} of the residual. {_SINGULAR}. If not, lower ksp_rtol, or "
            'use "pc_type": "lu"'
        )


def _inverse_diagonal(matrix: Any, size: int) -> np.ndarray:
    try:
        diagonal = matrix.getDiagonal()
    except PETSc.Error:  # of a matrix that is only a product
        return np.ones(size)
    sizes = np.abs(diagonal.array_r)
    diagonal.destroy()
    return np.divide(1, sizes, out=np.zeros(size), where=sizes > 0)


def newton_by_its_steps(original: Callable[..., None]) -> Callable[..., None]:
    """DOLFINx's older solver stops at a residual of 1e-10, where a clay's may start."""

    def __init__(solver: Any, *arguments: Any, **keywords: Any) -> None:
        original(solver, *arguments, **keywords)
        solver.convergence_criterion, solver.rtol, solver.atol = "incremental", 1e-9, 1e-13

    return __init__
