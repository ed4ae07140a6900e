"""The four ways to choose the mesh of a level."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gslf_uq.adaptivity.on_arrays import Adaptivity, OnMesh, Solvable
from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Jumping


@dataclass(frozen=True)
class Discretisation[Solution: OnMesh]:
    """An equation on the levels of a domain, by any of the four methods."""

    domain: Domain
    problem: Solvable[Solution]
    adaptivity: Adaptivity

    def solutions(
        self, sample: Jumping, method: Method, levels: Iterable[int], count: int = 1
    ) -> Iterator[Solution]:
        """A solution for each of the ascending levels.

        Level 0 is the uncut level-1 mesh, whatever the method. `sample` may be a batch of `count`,
        on levels that no adaptive step leads to.
        """
        steps, latest = self.adaptive_steps(sample, method), None
        for level in levels:
            if level == 0:
                yield self.problem.solve(sample, self._mesh(1, count))
            elif is_adaptive(method) and count == 1:
                while latest is None or not self.reaches(latest, level):
                    latest = next(steps)
                yield latest
            else:
                mesh = self._mesh(level, count)
                yield self.problem.solve(
                    sample, fitted_to(mesh, sample) if is_fitted(method) else mesh
                )

    def solution(self, sample: Jumping, method: Method, level: int, count: int = 1) -> Solution:
        return next(self.solutions(sample, method, [level], count))

    def reaches(self, step: Solution, level: int) -> bool:
        """An adaptive level is the first step with as many cells as the uniform level, uncut."""
        return len(step.mesh.background.cells) >= self.domain.cell_count(level)

    def adaptive_steps(self, sample: Jumping, method: Method) -> Iterator[Solution]:
        return self.adaptivity.steps(self.problem, sample, self.domain.mesh(1), is_fitted(method))

    def _mesh(self, level: int, count: int) -> SimplexMesh:
        mesh = self.domain.mesh(level)
        return mesh if count == 1 else mesh.copies(count)
