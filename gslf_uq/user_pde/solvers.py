"""PETSc solvers that raise an error where PETSc only sets a flag, which DOLFINx does not read."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

from petsc4py import PETSc

from gslf_uq.arrays import Indices
from gslf_uq.errors import SampleError
from gslf_uq.flow.solvers.ksp import Workspace
from gslf_uq.user_pde.linear_residual import is_direct, relative_errors
from gslf_uq.user_pde.options import Options, OptionsOverlay, current_options

type FieldsOf = Callable[[int], Indices | None]

_KSP, _SNES, _TS = PETSc.KSP, PETSc.SNES, PETSc.TS
_OVERHEAD = 100  # unknowns, that take as long as any solve's set-up
# Of the right-hand side, after a solve that claims to have converged: and one by `preonly` alone.
_MOST_RESIDUAL, _MOST_WITHOUT_ITERATING = 1e-3, 1e-8
# With a declared null space, the data need be compatible only up to the error of a coarse mesh.
_MOST_INCOMPATIBLE = 0.1
_SLACK, _TIGHTEST = 100, 1e-15
_MOST_FURTHER_STEPS, _ROUNDING, _QUADRATIC, _SETTLED = 30, 1e-13, 1e-3, 1e-6
_SINGULAR = (
    "The problem may have no solution, as when a boundary condition is missing, or the sources in "
    "a closed domain do not balance"
)


class _StandIn(type):
    """A metaclass under which instances of PETSc's class count as those of its replacement."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.__bases__[-1])


def watched_solvers(
    tolerance: float,
    work: Counter[str],
    overlay: OptionsOverlay,
    fields_of: FieldsOf,
) -> dict[str, type]:
    """Classes to replace those of PETSc, by name.

    Args:
        tolerance: The default relative tolerance of linear solvers.
        work: Counts the "unknowns" of all steps, and the "most" of any.
        overlay: Holds the options of the DOLFINx problem that was last made or solved.
        fields_of: The field of each unknown, in a system of a given size.
    """

    class Watched:
        _before: Options = MappingProxyType({})
        _options: Options = _before

        def create(self, comm: Any = None) -> Any:
            if not work["depth"]:
                overlay.replace({})
            self._before = current_options()
            return super().create(comm)  # type: ignore[misc]

        def setFromOptions(self) -> None:
            # Options that a user's own code puts into the database are meant to be shared.
            if sys._getframe(1).f_globals.get("__name__", "").startswith("dolfinx."):
                self._options = overlay.adopt(self._before)
            super().setFromOptions()  # type: ignore[misc]

        @contextmanager
        def _solving(self: Any, steps: Callable[[], int] = lambda: 1) -> Iterator[bool]:
            """Gives whether this solve is the outermost: one in a preconditioner may be rough."""
            if is_outermost := not work["depth"]:
                overlay.replace(self._options)
            work["depth"] += 1
            try:
                yield is_outermost
            finally:
                work["depth"] -= 1
            size = self.getSolution().getSize()
            work["unknowns"] += steps() * (size + _OVERHEAD)
            work["most"] = max(work["most"], size)

    class KSP(Watched, _KSP, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def create(self, comm: Any = None) -> Any:
            super().create(comm).setTolerances(rtol=tolerance)
            return self

        def solve(self, b: Any, x: Any) -> None:
            with self._solving() as is_outermost:
                super().solve(b, x)
                if is_outermost:
                    _require_solution(self, b, x, fields_of)

    class SNES(Watched, _SNES, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def create(self, comm: Any = None) -> Any:
            super().create(comm).getKSP().setTolerances(rtol=tolerance)
            return self

        def solve(self, b: Any = None, x: Any = None) -> None:
            with self._solving(self.getIterationNumber), Workspace() as workspace:
                start = workspace.own(x.copy()) if x else None
                super().solve(b, x)
                _require_convergence(self, "nonlinear solver")
                if self.getType() == "newtonls":
                    _require_root(self, _step_to_rounding(self), fields_of)
                elif self.getType() == "ksponly" and start:
                    _require_step(self, start, fields_of)

    class TS(Watched, _TS, metaclass=_StandIn):  # type: ignore[misc, valid-type]
        def solve(self, u: Any = None) -> None:
            with self._solving(self.getStepNumber), Workspace() as workspace:
                super().solve(u)
                _require_convergence(self, "time stepper")
                if self.getKSPIterations() and self.getSNES().getType() == "ksponly":
                    # Its steps are gone, so its linear solver must find the last state again.
                    ksp = self.getSNES().getKSP()
                    x, b = (workspace.own(self.getSolution().duplicate()) for _ in range(2))
                    ksp.getOperators()[0].mult(self.getSolution(), b)
                    ksp.solve(b, x)
                    _require_solution(ksp, b, x, fields_of)

    return {"KSP": KSP, "SNES": SNES, "TS": TS}


def _require_convergence(solver: Any, title: str) -> None:
    if (reason := solver.getConvergedReason()) < 0:
        names = (name for name, value in vars(solver.ConvergedReason).items() if value == reason)
        name = next(names, str(reason))
        hint = f". {_SINGULAR}" if "PC" in name or "BREAKDOWN" in name else ""
        raise SampleError(f"the {title} did not converge: {name}{hint}")


def _step_to_rounding(snes: Any) -> bool:
    """Take Newton steps down to rounding, and tell whether the last one was negligible.

    PETSc's norms miss a small field beside a large one.
    """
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
    return bool(sizes[-1] <= _SETTLED * x.norm(PETSc.NormType.INFINITY))


def _require_solution(ksp: Any, b: Any, x: Any, fields_of: FieldsOf) -> None:
    """Raise unless x solves the system. PETSc takes any `preonly` solve for converged."""
    _require_convergence(ksp, "linear solver")
    if b == x or b.getSize() != x.getSize() or ksp.getType() in ("lsqr", "cgls"):
        return
    (rtol, atol, *_), method, preconditioner = ksp.getTolerances(), ksp.getType(), ksp.pc.getType()
    most = max(_most_residual(ksp), _SLACK * rtol)
    if method == "preonly" and not is_direct(ksp):
        most = _MOST_WITHOUT_ITERATING
    left, rounding = relative_errors(ksp, b, x, fields_of(b.getSize()))
    if left <= most:
        return _require_digits(rounding, max(most, _MOST_RESIDUAL))
    if method != "preonly" and rtol > _TIGHTEST:
        # A tolerance can be met before the first step, as an absolute one is in a clay's units.
        ksp.setTolerances(rtol=rtol / _SLACK, atol=0)
        try:
            _KSP.solve(ksp, b, x)
            return _require_solution(ksp, b, x, fields_of)
        finally:
            ksp.setTolerances(rtol=rtol, atol=atol)
    cure = "" if is_direct(ksp) else ' If it has one, use "pc_type": "lu".'
    raise SampleError(
        f"the linear solver ({method} with {preconditioner}) did not converge: it left {left:.2g} "
        f"of the residual. {_SINGULAR}.{cure}"
    )


def _require_root(snes: Any, is_settled: bool, fields_of: FieldsOf) -> None:
    """Raise if Newton's method stalled, which PETSc takes for convergence once x is huge."""
    is_stalled = snes.getConvergedReason() == snes.ConvergedReason.CONVERGED_SNORM_RELATIVE
    if is_settled and not is_stalled:
        return
    x, residual, ksp = snes.getSolution(), snes.getFunction()[0], snes.getKSP()
    with Workspace() as workspace:
        # Linearised about x, the equation is J x = b with the same residual.
        b = workspace.own(residual.duplicate())
        snes.computeFunction(x, residual)
        ksp.getOperators()[0].mult(x, b)
        b.axpy(-1, residual)
        left, rounding = relative_errors(ksp, b, x, fields_of(b.getSize()))
    if is_stalled and not left <= _most_residual(ksp):
        raise SampleError(
            f"the nonlinear solver did not converge: it stalled with {left:.2g} of the residual "
            f"left. {_SINGULAR}."
        )
    if not is_settled:
        _require_digits(rounding, _MOST_RESIDUAL)


def _require_digits(rounding: float, most: float) -> None:
    if rounding > most:
        raise SampleError(
            f"the solver did not converge: rounding may move the solution by {rounding:.2g} "
            f"of its span. {_SINGULAR}. If it has one, lower the coefficient's contrast or the "
            "cells' aspect ratio, or solve F == 0 by Newton's method, which corrects rounding."
        )


def _require_step(snes: Any, start: Any, fields_of: FieldsOf) -> None:
    """Check the one linear step of `ksponly` from `start`, whose residual PETSc ignores."""
    x, residual = snes.getSolution(), snes.getFunction()[0]
    snes.computeFunction(start, residual)
    start.axpy(-1, x)
    _require_solution(snes.getKSP(), residual, start, fields_of)
    snes.computeFunction(x, residual)  # which leaves the user's function at x


def _most_residual(ksp: Any) -> float:
    return _MOST_INCOMPATIBLE if ksp.getOperators()[0].getNullSpace() else _MOST_RESIDUAL


def newton_by_its_steps(original: Callable[..., None]) -> Callable[..., None]:
    """A constructor that makes `NewtonSolver` stop by its steps, not at an absolute residual."""

    def __init__(solver: Any, *arguments: Any, **keywords: Any) -> None:
        original(solver, *arguments, **keywords)
        solver.convergence_criterion, solver.rtol, solver.atol = "incremental", 1e-9, 1e-13

    return __init__
