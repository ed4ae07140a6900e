"""Solving a user's equation with DOLFINx's own solvers, by default directly."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from gslf_uq.adaptivity.estimators import ESTIMATORS
from gslf_uq.adaptivity.marking import cell_values
from gslf_uq.arrays import Floats
from gslf_uq.choices import Estimator
from gslf_uq.errors import InputError, SampleError
from gslf_uq.meshes.dolfinx_versions import variational_solver
from gslf_uq.user_pde.conditions import NOT_APPLIED

_MOST_SOLVERS = 4
_MOST_UNKNOWNS = {1: 10**9, 2: 100_000, 3: 3000}  # for PETSc's own LU, which has no overhead
# PETSc's test for a zero pivot is absolute, and would refuse a clay. Only an exact zero is one
# here, and its unknown is pinned. The residual then shows whether the system had a solution.
_NULL_PIVOTS = {
    "petsc": {
        "pc_factor_zeropivot": "0",
        "pc_factor_shift_type": "inblocks",
        "pc_factor_shift_amount": "1e100",
    },
    "mumps": {"mat_mumps_icntl_24": "1", "mat_mumps_cntl_3": "-1e-100"},
}
# Scaling by a weighted matching removes the fields' units, so that null pivots can be told apart.
# It is only the second try, as it loses digits at a high contrast.
_MATCHING = {"mat_mumps_icntl_6": "5", "mat_mumps_icntl_8": "-2", "mat_mumps_cntl_3": "0"}


class Solves:
    """The equations that one sample solves, and their error indicators if an estimator is given."""

    def __init__(self, estimator: Estimator | None) -> None:
        self._estimator = estimator
        self._prepared: dict[Hashable, tuple[Callable[[], object], object]] = {}
        #: For each unknown, η² summed over its solves, or the reason why there is none.
        self._squares: dict[dolfinx.fem.Function, Floats | InputError] = {}

    def __call__(
        self,
        equation: ufl.equation.Equation,
        u: dolfinx.fem.Function,
        bcs: Sequence[dolfinx.fem.DirichletBC],
        options: Mapping[str, Any],
    ) -> None:
        # Time steps solve the same forms again. Holding them keeps their ids from being reused.
        parts = equation.lhs, equation.rhs, u, *bcs
        if (key := (*map(id, parts), repr(options))) not in self._prepared:
            if len(self._prepared) >= _MOST_SOLVERS:
                del self._prepared[next(iter(self._prepared))]
            solve = solver_of(equation, u, bcs, options)
            self._prepared[key] = self._estimating(solve, equation, u, bcs), parts
        self._prepared[key][0]()

    def squared_indicators(self, solution: dolfinx.fem.Function | None) -> Floats:
        """η² of the solves for `solution`. If it is no unknown, all unknowns get equal shares."""
        chosen = (
            [self._squares[solution]] if solution in self._squares else [*self._squares.values()]
        )
        if not chosen:
            raise InputError(
                "no indicator can be derived, as sample.solve was not called. Call it, or return "
                "η² as a DG0 function 'indicator'."
            )
        arrays = []
        for squares in chosen:
            if isinstance(squares, InputError):
                raise squares
            arrays.append(squares / (squares.sum() or 1) if len(chosen) > 1 else squares)
        return np.sum(arrays, axis=0)

    def _estimating(
        self,
        solve: Callable[[], object],
        equation: ufl.equation.Equation,
        u: dolfinx.fem.Function,
        bcs: Sequence[dolfinx.fem.DirichletBC],
    ) -> Callable[[], object]:
        if self._estimator is None:
            return solve
        F, earlier, sums = equation.lhs, u.copy(), self._squares
        if len(F.arguments()) == 2:  # then a u in the forms means its values before the solve
            F = ufl.replace(F - equation.rhs if _is_form(equation.rhs) else F, {u: earlier})
        try:
            indicators = ESTIMATORS[self._estimator](F, u, bcs)
        except InputError as refusal:
            sums[u] = InputError(str(refusal))
            return solve

        def solve_and_estimate() -> None:
            earlier.x.array[:] = u.x.array
            solve()
            if not isinstance(so_far := sums.get(u, 0.0), InputError):
                sums[u] = so_far + cell_values(indicators()) ** 2

        return solve_and_estimate


def solver_of(
    equation: ufl.equation.Equation,
    u: dolfinx.fem.Function,
    bcs: Sequence[dolfinx.fem.DirichletBC],
    options: Mapping[str, Any],
) -> Callable[[], object]:
    ranks = [len(side.arguments()) for side in (equation.lhs, equation.rhs) if _is_form(side)]
    if ranks == [2] and equation.rhs == 0:
        (v, _), mesh = equation.lhs.arguments(), u.function_space.mesh
        nothing = dolfinx.fem.Constant(mesh, np.zeros(v.ufl_shape))
        equation = equation.lhs == ufl.inner(nothing, v) * ufl.dx
    elif ranks != [2, 1] and not (ranks == [1] and equation.rhs == 0):
        raise InputError(
            "write a == L with a bilinear and a linear form, or F == 0 with a form of the "
            "Function u and a test function."
        )
    if not all(u.function_space._cpp_object.contains(bc._cpp_object.function_space) for bc in bcs):
        raise InputError(NOT_APPLIED)
    is_chosen = options.keys() & {"ksp_type", "pc_type"}
    options = {**({} if is_chosen else _direct(u)), **options}
    solver = variational_solver(equation, u, [*bcs], options)
    is_mixed = u.function_space.ufl_element().is_mixed
    if is_chosen or not (is_mixed or ranks[0] == 2):
        return solver
    earlier = u.copy()

    @cache
    def second_try() -> Callable[[], object]:
        if is_mixed:
            return variational_solver(equation, u, [*bcs], options | _MATCHING)
        # Newton's residual is assembled from gradients, which keep digits that the matrix loses.
        a, L = (ufl.replace(side, {u: earlier}) for side in (equation.lhs, equation.rhs))
        return variational_solver(ufl.action(a, u) - L == 0, u, [*bcs], options)

    def solve() -> None:
        earlier.x.array[:] = u.x.array
        try:
            solver()
        except SampleError as failure:
            u.x.array[:] = earlier.x.array
            try:
                second_try()()
            except SampleError:
                raise failure from None

    return solve


def _is_form(side: Any) -> bool:
    return isinstance(side, ufl.Form) and not side.empty()


def _direct(u: dolfinx.fem.Function) -> dict[str, str]:
    """The options of a direct solver. PETSc's own LU does not pivot, as a saddle point needs."""
    space, packages = u.function_space, ["petsc"]
    if space.ufl_element().is_mixed or u.x.array.size > _MOST_UNKNOWNS[space.mesh.topology.dim]:
        packages[:0] = filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": packages[0]}
    # Two steps of iterative refinement regain the digits that pivoting loses at a high contrast.
    options |= {"mat_mumps_icntl_10": "-2"} if packages[0] == "mumps" else {}
    return options | _NULL_PIVOTS.get(packages[0], {})
