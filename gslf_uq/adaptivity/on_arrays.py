"""`adapt` on mesh arrays, which studies use because it makes no DOLFINx object in a step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gslf_uq.adaptivity.marking import SMALLEST_CELL, marked
from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Estimator, Marking
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.meshes.sample import Jumping


class OnMesh(Protocol):
    """A solution of any equation, which knows its mesh."""

    @property
    def mesh(self) -> SimplexMesh: ...


class Solvable[Solution: OnMesh](Protocol):
    """An equation as the mesh methods see it."""

    def solve(self, sample: Any, mesh: SimplexMesh, estimator: Estimator | None = None) -> Solution:
        """Solve one sample. `estimator` is given if its indicators will be asked for."""
        ...

    def indicators(self, solution: Solution, estimator: Estimator) -> tuple[Floats, float]:
        """The squared error of each cell, and the sum up to which those are only rounding."""
        ...


@dataclass(frozen=True)
class Adaptivity:
    """The estimator and the marking of an adaptive loop."""

    estimator: Estimator = "residual"
    marking: Marking = "maximum"
    fraction: float = 0.5

    def mark(self, squares: Floats) -> Mask:
        return marked(squares, self.marking, self.fraction)

    def steps[Solution: OnMesh](
        self, problem: Solvable[Solution], sample: Jumping, background: SimplexMesh, fitted: bool
    ) -> Iterator[Solution]:
        """Solutions on ever larger meshes. If `fitted`, each background is cut afresh."""
        smallest = background.volumes.sum() * SMALLEST_CELL**background.dimension
        while True:
            mesh = fitted_to(background, sample) if fitted else background
            solution = problem.solve(sample, mesh, self.estimator)
            yield solution
            squares, rounding = problem.indicators(solution, self.estimator)
            if solution.mesh is not background:
                assert solution.mesh.descent is not None
                squares = np.bincount(solution.mesh.descent.parent, squares)
            squares[background.volumes < smallest] = 0
            if squares.sum() <= rounding:
                # The estimator has no advice, yet may be blind to data between its points.
                chosen = background.volumes >= smallest
            else:
                chosen = self.mark(squares)
            background = refine_marked(background, chosen)
