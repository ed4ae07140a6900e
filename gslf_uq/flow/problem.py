"""−∇·(a∇u) + c u = f with P1 elements, for a sample on its mesh or a batch on theirs."""

from dataclasses import dataclass, field

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Estimator, Space
from gslf_uq.flow import assembly
from gslf_uq.flow.balance import balance
from gslf_uq.flow.data import FlowData, Terms, evaluate
from gslf_uq.flow.forms import assemble_forms
from gslf_uq.flow.indicators import indicators, weights
from gslf_uq.flow.lumped import LumpedTerms
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.solvers.solver import Solver
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Sample
from gslf_uq.meshes.sample_ids import PerSample


@dataclass(frozen=True, eq=False)
class Problem:
    """The discrete flow problem: how a sample is discretised and solved.

    Attributes:
        precedence: For each level-1 facet, its rank where Dirichlet data meet at a vertex.
        space: Where the coefficient is sampled.
        use_forms: Whether DOLFINx assembles, in place of the faster array route.
    """

    solver: Solver
    precedence: Indices
    space: Space = "DG0"
    use_forms: bool = False
    terms: Terms = field(default_factory=Terms)

    def data(self, sample: Sample, mesh: SimplexMesh) -> FlowData:
        fixed = self.solver.dirichlet
        return evaluate(sample, mesh, self.space, fixed, self.precedence, self.terms)

    def solve(
        self, sample: Sample, mesh: SimplexMesh, estimator: Estimator | None = None
    ) -> Solution:
        data = self.data(sample, mesh)
        matrix, load = (assemble_forms if self.use_forms else assemble)(mesh, data)

        # Solving for the departure from a typical head keeps the digits of small differences.
        fixed, sample_ids = data.dirichlet_vertices, mesh.sample_ids
        datum = sum(sample_ids[fixed].extent(data.dirichlet)) / 2 if len(fixed) else None
        values, lumped = np.zeros(len(mesh.points)), None
        if data.reaction is not None or data.bed is not None:
            lumped = LumpedTerms(mesh, data, matrix, load, datum)
            matrix, load, datum, values = lumped.matrix, lumped.load, lumped.datum, lumped.guess()
        values[fixed] = data.dirichlet - sample_ids[fixed].spread(datum)
        free, a = self.solver.unknowns(mesh).vertices, data.conductivity

        def correct(residual: Floats, is_open: PerSample) -> None:
            self.solver.tally.update(solves=1 * is_open, vertices=mesh.vertex_count * is_open)
            values[free] -= self.solver.solve(mesh, matrix, a, residual[free])

        extent = mesh.cell_sample_ids.repeat(a.shape[1]).extent(a.ravel())
        tolerance = self.solver.tolerance
        reactions = balance(values, matrix, load, fixed, correct, tolerance, extent, sample_ids)
        seepage = None
        if lumped is not None and data.bed is not None:
            seepage, reactions[fixed] = lumped.through(data.bed, values)
        values += sample_ids.spread(datum)
        values[fixed] = data.dirichlet
        return Solution(mesh, data, values, reactions, seepage, sample)

    def indicators(self, solution: Solution, estimator: Estimator) -> tuple[Floats, float]:
        """η² of each cell, and the sum up to which those are only rounding."""
        squares = np.square(solution.darcy_flux()).sum(axis=1)
        flux_norm = float(solution.mesh.volumes @ (squares / weights(solution, estimator)))
        return indicators(solution, estimator), 1e-20 * flux_norm


def assemble(mesh: SimplexMesh, data: FlowData) -> tuple[assembly.Stiffness, Floats]:
    """The stiffness matrix and the load, by the array route."""
    load = assembly.load(mesh.cells, mesh.volumes, data.source, len(mesh.points))
    if data.neumann.any():
        given = data.neumann_facets
        load += assembly.load(mesh.facets[given], mesh.facet_areas[given], data.neumann, len(load))
    for well in data.wells.values():
        np.subtract.at(load, mesh.cells[well.cells], well.moments)
    return assembly.stiffness(mesh, data.conductivity), load
