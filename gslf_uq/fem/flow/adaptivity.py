"""The loop of solve, estimate, mark and refine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Estimator, Marking
from gslf_uq.fem.flow.indicators import indicators, weights
from gslf_uq.fem.flow.problem import Problem, Solution
from gslf_uq.fem.meshes.fitting import fit
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.meshes.refinement import refine_marked
from gslf_uq.fem.sample import Sample

# Relative to the domain. Halving smaller cells would leave too few digits in their corners.
_SMALLEST_CELL = 1e-10


@dataclass(frozen=True)
class Adaptivity:
    estimator: Estimator = "residual"
    marking: Marking = "maximum"
    fraction: float = 0.5

    def mark(self, squares: Floats) -> Mask:
        """Those at `fraction` of the largest or more, or the fewest that hold that of the sum."""
        if self.marking == "maximum":
            return squares >= self.fraction * squares.max()
        order = np.argsort(-squares, kind="stable")
        running = np.cumsum(squares[order])
        marked = np.zeros(len(squares), bool)
        marked[order[: np.searchsorted(running, self.fraction * running[-1]) + 1]] = True
        return marked

    def steps(
        self, problem: Problem, sample: Sample, background: SimplexMesh, fitted: bool
    ) -> Iterator[Solution]:
        """Solutions on ever larger meshes. If `fitted`, each background is cut afresh."""
        smallest = background.volumes.sum() * _SMALLEST_CELL**background.dimension
        while True:
            solution = problem.solve(sample, fit(background, sample) if fitted else background)
            yield solution
            squares = indicators(solution, self.estimator)
            if solution.mesh is not background:
                assert solution.mesh.descent is not None
                squares = np.bincount(solution.mesh.descent.parent, squares)
            squares[background.volumes < smallest] = 0
            if squares.sum() <= 1e-20 * self._flux_norm(solution):
                # The estimator has no advice, yet may be blind to data between its points.
                marked = background.volumes >= smallest
            else:
                marked = self.mark(squares)
            background = refine_marked(background, marked)

    def _flux_norm(self, solution: Solution) -> float:
        squares = np.square(solution.darcy_flux()).sum(axis=1)
        return float(solution.mesh.volumes @ (squares / weights(solution, self.estimator)))
