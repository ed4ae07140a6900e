"""Calling a user's function for one sample on one mesh, and wording what goes wrong in it."""

import pdb
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Estimator
from gslf_uq.coefficients.coefficient import Coefficient
from gslf_uq.errors import CodeError, InputError, SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.user.answer import Answer
from gslf_uq.study.model.user.sample import Sample, Setting
from gslf_uq.study.model.user.source import users_traceback
from gslf_uq.user_pde.isolation import Isolation
from gslf_uq.user_pde.user_mesh import UserMesh
from gslf_uq.user_pde.variational import Solves


class UserProblem:
    """A user's function, as the mesh methods call it."""

    def __init__(
        self, function: Callable[..., Any], setting: Setting, isolation: Isolation
    ) -> None:
        self._function, self._setting, self._isolation = function, setting, isolation
        self.tally = Counter[str]()
        #: Of the numbers and of the functions, once a solve has shown them.
        self.names: tuple[list[str], list[str]] | None = None

    def solve(
        self, data: PdeSample, mesh: SimplexMesh, estimator: Estimator | None = None
    ) -> Answer:
        if self.names and "indicator" in self.names[1]:
            estimator = None
        level = self._setting.domain.level_within(len(mesh.background.cells))
        with self._isolation((level, mesh.lasting, estimator)):
            user_mesh = UserMesh(mesh)
            if not mesh.lasting:
                self._isolation.register_mesh(user_mesh.mesh, len(mesh.cells))
            solves = Solves(estimator)
            sample = Sample(self._setting, data, user_mesh, level, solves)
            try:
                returned = self._function(sample)
            except (Exception, SystemExit) as error:
                raise self._failure(error, partial(_after, error), True) from error
            try:
                self._isolation.conditions.require_applied()
                answer = Answer.of(returned, user_mesh)
                self.names = self.names or ([*answer.numbers], [*answer.functions])
                answer.require_names_of(self.names)
                if estimator:
                    squares = solves.squared_indicators(answer.functions.get("solution"))
                    answer.functions["indicator"] = indicator = Coefficient(user_mesh.mesh)
                    indicator.x.array[indicator.function_space.dofmap.list[:, 0]] = squares
            except Exception as error:
                raise self._failure(error, partial(self._step_through, sample), False) from error
        work = max(self._isolation.work["unknowns"], len(mesh.points))
        self.tally.update(solves=1, vertices=work)
        return answer

    def indicators(self, solution: Answer, estimator: Estimator) -> tuple[Floats, float]:
        ((_, _, squares),) = solution.user_mesh.arrays("indicator", solution.functions["indicator"])
        return np.abs(squares), 0.0

    def _step_through(self, sample: Sample) -> None:
        with self._isolation():
            pdb.runcall(self._function, sample)

    def _failure(
        self, error: BaseException, debug: Callable[[], None], is_inside: bool
    ) -> CodeError:
        is_worded = isinstance(error, InputError | SampleError)
        cause = str(error) if is_worded else f"{type(error).__name__}: {error}".removesuffix(": ")
        return CodeError(
            f"{cause}\n{users_traceback(error)}" if is_inside or not is_worded else cause, debug
        )


def _after(error: BaseException) -> None:
    pdb.post_mortem(error.__traceback__)
