"""The loop of solve, estimate, mark and refine."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gslf_uq.adaptivity.marking import marked
from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Estimator, Marking
from gslf_uq.coefficients.fitting import fit
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.meshes.sample import Jumping

# Relative to the domain. Halving smaller cells would leave too few digits in their corners.
_SMALLEST_CELL = 1e-10


class OnMesh(Protocol):
    @property
    def mesh(self) -> SimplexMesh: ...


class Solvable[Solution: OnMesh](Protocol):
    """All that the mesh methods know of an equation."""

    def solve(self, sample: Any, mesh: SimplexMesh) -> Solution: ...

    def indicators(self, solution: Solution, estimator: Estimator) -> tuple[Floats, float]:
        """The squared error of each cell, and the sum up to which those are only rounding."""
        ...


@dataclass(frozen=True)
class Adaptivity:
    estimator: Estimator = "residual"
    marking: Marking = "maximum"
    fraction: float = 0.5

    def mark(self, squares: Floats) -> Mask:
        return marked(squares, self.marking, self.fraction)

    def steps[Solution: OnMesh](
        self, problem: Solvable[Solution], sample: Jumping, background: SimplexMesh, fitted: bool
    ) -> Iterator[Solution]:
        """Solutions on ever larger meshes. If `fitted`, each background is cut afresh."""
        smallest = background.volumes.sum() * _SMALLEST_CELL**background.dimension
        while True:
            solution = problem.solve(sample, fit(background, sample) if fitted else background)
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
