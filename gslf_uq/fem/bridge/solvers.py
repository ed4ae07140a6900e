"""PETSc solvers that raise an error where PETSc only sets a flag, which DOLFINx does not read."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from gslf_uq.errors import SampleError

_KSP, _SNES, _TS = PETSc.KSP, PETSc.SNES, PETSc.TS
_OVERHEAD = 100  # unknowns, that take as long as any solve's set-up
_MOST_RESIDUAL = 1e-3  # of the right-hand side, after a solve that claims to have converged
_SLACK = 100
# A residual that mixes units can fall by 1e-8 in one step. The size of the steps has no such fault.
_NEWTON_TOLERANCE = 1e-14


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
            super().create(comm).setTolerances(rtol=_NEWTON_TOLERANCE)
            self.getKSP().setTolerances(rtol=tolerance)
            return self

        def solve(self, b: Any = None, x: Any = None) -> None:
            with counting(self, "getIterationNumber"):
                super().solve(b, x)
            _require_convergence(self, "nonlinear solver")

    class TS(_TS, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def solve(self, u: Any = None) -> None:
            with counting(self, "getStepNumber"):
                super().solve(u)
            _require_convergence(self, "time stepper")

    return {"KSP": KSP, "SNES": SNES, "TS": TS}


def _require_convergence(solver: Any, title: str) -> None:
    if (reason := solver.getConvergedReason()) < 0:
        names = (name for name, value in vars(solver.ConvergedReason).items() if value == reason)
        raise SampleError(f"the {title} did not converge: {next(names, reason)}")


def _require_small_residual(ksp: Any, b: Any, x: Any) -> None:
    """PETSc takes any `preonly` solve for converged, even by ILU or of a singular matrix."""
    matrix = ksp.getOperators()[0]
    if b == x or ksp.getType() in ("lsqr", "cgls") or matrix.getNullSpace():
        return
    residual = b.duplicate()
    matrix.mult(x, residual)
    residual.axpy(-1, b)
    left, start, (rtol, atol, *_) = residual.norm(), b.norm(), ksp.getTolerances()
    residual.destroy()
    if start and not left <= max(_MOST_RESIDUAL * start, _SLACK * rtol * start, _SLACK * atol):
        raise SampleError(
            f"the linear solver ({ksp.getType()} with {ksp.getPC().getType()}) did not converge: "
            f"it left {left / start:.2g} of the residual. The matrix may be singular, as without "
            'a boundary condition. If not, lower ksp_rtol, or use "pc_type": "lu"'
        )
