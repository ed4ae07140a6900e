"""The four ways to choose the mesh of a level."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.fem.flow.adaptivity import Adaptivity
from gslf_uq.fem.flow.problem import Problem, Solution
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.fem.meshes.fitting import fit
from gslf_uq.fem.sample import Sample


@dataclass(frozen=True)
class Discretisation:
    domain: Domain
    problem: Problem
    adaptivity: Adaptivity

    def solutions(
        self, sample: Sample, method: Method, levels: Iterable[int]
    ) -> Iterator[Solution]:
        """A solution for each of the ascending levels.

        Level 0 is the uncut level-1 mesh, whatever the method.
        """
        steps, latest = self.adaptive_steps(sample, method), None
        for level in levels:
            if level == 0:
                yield self.problem.solve(sample, self.domain.mesh(1))
            elif is_adaptive(method):
                while latest is None or not self.reaches(latest, level):
                    latest = next(steps)
                yield latest
            else:
                mesh = self.domain.mesh(level)
                yield self.problem.solve(sample, fit(mesh, sample) if is_fitted(method) else mesh)

    def solution(self, sample: Sample, method: Method, level: int) -> Solution:
        return next(self.solutions(sample, method, [level]))

    def reaches(self, step: Solution, level: int) -> bool:
        """An adaptive level is the first step with as many cells as the uniform level, uncut."""
        return len(step.mesh.background.cells) >= self.domain.cell_count(level)

    def adaptive_steps(self, sample: Sample, method: Method) -> Iterator[Solution]:
        return self.adaptivity.steps(self.problem, sample, self.domain.mesh(1), is_fitted(method))
