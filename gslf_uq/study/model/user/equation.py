"""A user's function as the equation of a study. The first solves show what it needs and gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import basix
import numpy as np

from gslf_uq.choices import Method, is_adaptive
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.warmup import warm_up
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.norms.polynomial import norm_weights
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.montecarlo.errors import SampleFailed
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.model.equation import Equation, MeshArrays, Scales
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.observations import Head
from gslf_uq.study.model.pde import Pde, PdeSample
from gslf_uq.study.model.realisation import Realisation
from gslf_uq.study.model.user.answer import Answer
from gslf_uq.study.model.user.formulas import Formulas
from gslf_uq.study.model.user.problem import UserProblem
from gslf_uq.study.model.user.sample import Setting
from gslf_uq.study.model.user.source import load_source
from gslf_uq.user_pde.compiler import MOST_COMPILING_SOLVES
from gslf_uq.user_pde.isolation import Isolation

_TOLERANCE = 1e-10
_ATTEMPTS, _MOST_TRIAL_CELLS = 4, 5000
_RANGE_TRIALS = 6
_REPEATABLE = 1e-6
_FILL = 3  # times the memory of multigrid, that a direct solver takes


class UserEquation(Equation[Answer]):
    """The equation that a user's function solves."""

    problem: UserProblem
    overhead, most_trial_level = 2000, 3
    _can_adapt = False

    def __init__(
        self,
        file: StudyFile,
        domain: Domain,
        fields: RandomFields,
        realisation: Callable[[int], Realisation],
        heads: Mapping[str, Head],
    ) -> None:
        self._study, self._domain, study = file.study, domain, file.study
        assert study.pde.python is not None
        self.tolerance = study.solver.tolerance or _TOLERANCE
        self._isolation = isolation = Isolation(self.tolerance)
        with blaming("pde.python"), isolation():
            self._source = load_source(study.pde.python, file.folder)
        self.pde = Pde(Interfaces(fields))
        self._sample = lambda index: PdeSample(self.pde, realisation(index))
        formulas = Formulas(self.pde.interfaces, domain)
        self.problem = UserProblem(self._source.function, Setting(domain, formulas), isolation)
        self.tally = self.problem.tally

        isolation.compiler.witnesses.append(formulas.witness)
        first = self._first_solves()
        isolation.compiler.witnesses.remove(formulas.witness)
        self.pde = pde = formulas.close([*map(self._sample, range(_RANGE_TRIALS))])

        self.quantities, self._first, self._heads = [*first.numbers, *heads], first, heads
        on_points, on_cells = self.fields(first)
        self.cell_fields = [*on_cells]
        size = sum(values.nbytes for values in (*on_points.values(), *on_cells.values()))
        self.field_bytes = math.ceil(size / len(first.mesh.cells))
        self.notes = pde.notes(domain.dimension)
        if "estimator" in study.adaptive.model_fields_set and "indicator" in first.functions:
            self.notes.append(
                "The function gives the indicator, so adaptive.estimator is not used."
            )
        with blaming("pde.python"):
            (self._check_estimate if study.sampling else self._check_convergence)(first)

    def _first_solves(self) -> Answer:
        """Solve until no form is new. The run will meet and name any sample that fails here."""
        domain, failures = self._domain, []
        for index in range(_ATTEMPTS):
            # Level 1 may be too coarse for the equation.
            mesh = domain.mesh(min(index + 1, domain.level_within(_MOST_TRIAL_CELLS)))
            try:
                first = self.problem.solve(self._sample(index), mesh)
                break
            except (InputError, SampleError) as error:
                failures.append(error)
        else:
            raise SampleFailed(0, str(failures[0])) from failures[0]
        self._first_index = index
        self.weight = _FILL * max(self._isolation.work["most"] / len(mesh.points), 1)
        for other in range(index + 1, index + 1 + MOST_COMPILING_SOLVES):
            try:
                self.problem.solve(self._sample(other), mesh)
            except (InputError, SampleError) as error:
                if self._isolation.compiler.has_refused:
                    raise InputError(f"pde.python: {error}") from None
            if not self._isolation.compiler.has_compiled:
                break
        with suppress(InputError, SampleError):
            again = self.problem.solve(self._sample(index), mesh).numbers
            self.erratic = [
                name
                for name, value in first.numbers.items()
                if not math.isclose(value, again[name], rel_tol=_REPEATABLE, abs_tol=1e-300)
            ]
        return first

    def _check_estimate(self, first: Answer) -> None:
        for head in self._heads.values():
            function = first.functions.get(head.function)
            if function is None or function.ufl_shape:
                raise InputError(
                    f"the table observations.{head.table} holds values of a returned scalar "
                    f"function '{head.function}', but there is none. Return one, or name another "
                    "with the key 'function'."
                )
        if not self.quantities:
            raise InputError("the function returns no number, so there is nothing to estimate.")
        if twice := sorted(first.numbers.keys() & self._study.quantities.keys()):
            raise InputError(
                f"the function returns '{twice[0]}', and [quantities] has that name too. Returned "
                "numbers need no entry there."
            )

    def _check_convergence(self, first: Answer) -> None:
        if "solution" not in first.functions:
            raise InputError(
                "a convergence study measures the error of a returned function 'solution', but "
                "there is none."
            )
        element = first.functions["solution"].function_space.ufl_element()
        if element.is_mixed or element.is_quadrature:
            raise InputError(
                "'solution' has no norm in a mixed or quadrature space. Return one of its parts, "
                "such as w.sub(0)."
            )
        has_gradient = element.embedded_superdegree and element.map_type == basix.MapType.identity
        table = self._study.convergence
        assert table is not None
        self.norm = table.norm or ("H1" if has_gradient else "L2")
        if self.norm == "energy" or (self.norm == "H1" and not has_gradient):
            raise InputError(
                f"convergence.norm: the {self.norm} norm of 'solution' is not known. Choose "
                f"{'H1 or L2' if has_gradient else 'L2'}."
            )

    def require(self, methods: Sequence[Method]) -> None:
        if self._can_adapt or not (adaptive := [*filter(is_adaptive, methods)]):
            return
        key = f"{self._study.kind}.{'method' if self._study.sampling else 'methods'}"
        cure = f"The method '{adaptive[0]}' needs one; or choose uniform or fitted in {key}."
        try:
            answer = self.problem.solve(
                self._sample(self._first_index), self._first.mesh, self._study.adaptive.estimator
            )
        except SampleError as error:
            raise InputError(f"pde.python: {error} {cure}") from None
        on_cells = _arrays(answer, ["indicator"]).on_cells
        if "indicator" not in on_cells or on_cells["indicator"].ndim > 1:
            raise InputError(f"pde.python: 'indicator' is no scalar DG0 function. {cure}")
        self._can_adapt = True

    def measure(self, solution: Answer) -> dict[str, PerSample]:
        observed = {
            name: float(
                solution.user_mesh.value_at(solution.functions[head.function], head.position)
            )
            for name, head in self._heads.items()
        }
        values = solution.numbers | observed
        return {name: values[name] for name in self.quantities}

    def fields(self, solution: Answer) -> MeshArrays:
        return _arrays(solution, [name for name in solution.functions if name != "indicator"])

    def shown(self, sample: PdeSample, solution: Answer) -> MeshArrays:
        arrays = _arrays(solution, [*solution.functions])
        if "coefficient" not in solution.functions:
            arrays.on_cells.update(sample.leading_coefficient(solution.mesh))
        return arrays

    def unknowns(self, solution: Answer) -> int:
        return solution.functions["solution"].x.array.size

    def distance_from(self, reference: Answer, length: float) -> Callable[[Answer], float]:
        weights = norm_weights(self.norm, length)
        finest = reference.user_mesh.polynomials(reference.functions["solution"])

        def squared_error(solution: Answer) -> float:
            other = solution.user_mesh.polynomials(solution.functions["solution"])
            return finest.squared_distance(other, weights)

        return squared_error

    def scales(self, solutions: Callable[[], Sequence[Answer]]) -> Scales:
        rows = [[*self.measure(each).values()] for each in solutions() or [self._first]]
        return Scales(dict(zip(self.quantities, np.median(np.abs(rows), 0).tolist(), strict=True)))

    def prepare(self, methods: Sequence[Method], distributed: bool) -> None:
        warm_up(self._domain.dimension, methods, with_norms=False)

    def summary(self) -> list[str]:
        return [
            f"The function's formulas: {'; '.join(self.pde.parts) or 'none'}.",
            f"Its quantities: {', '.join(self.quantities) or 'none'}.",
        ]

    def identity(self) -> dict[str, Any]:
        return {"code": self._source.digests}


def _arrays(solution: Answer, names: Sequence[str]) -> MeshArrays:
    arrays = MeshArrays({}, {})
    for name in names:
        for title, is_on_cells, values in solution.user_mesh.arrays(name, solution.functions[name]):
            arrays[is_on_cells][title] = values
    return arrays
