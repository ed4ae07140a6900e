"""−∇·(a∇u) + c u = f with P1 elements, for a sample on its mesh or a batch on theirs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Estimator, Space
from gslf_uq.errors import SampleError
from gslf_uq.fem import assembly
from gslf_uq.fem.flow.balance import balance
from gslf_uq.fem.flow.forms import BoundForms
from gslf_uq.fem.flow.indicators import indicators, weights
from gslf_uq.fem.flow.sampled import MeshwiseData, RiverBed, Terms, evaluate
from gslf_uq.fem.flow.solution import Solution
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.owners import PerSample
from gslf_uq.fem.sample import Sample
from gslf_uq.fem.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Problem:
    """How a sample is discretised and solved.

    Attributes:
        precedence: For each level-1 facet, its rank where Dirichlet data meet at a vertex.
        space: Where the coefficient is sampled.
        use_forms: Whether DOLFINx assembles. The array route is for a DG0 coefficient.
    """

    solver: Solver
    precedence: Indices
    space: Space = "DG0"
    use_forms: bool = False
    terms: Terms = field(default_factory=Terms)

    def data(self, sample: Sample, mesh: SimplexMesh) -> MeshwiseData:
        return evaluate(
            sample, mesh, self.space, self.solver.dirichlet, self.precedence, self.terms
        )

    def solve(self, sample: Sample, mesh: SimplexMesh) -> Solution:
        data = self.data(sample, mesh)
        forms = BoundForms(mesh, data) if self.use_forms else None
        matrix, load = forms.system() if forms else assemble(mesh, data)

        # Solving for the departure from a typical head keeps the digits of small differences.
        fixed, owners = data.dirichlet_vertices, mesh.owners
        datum = sum(owners[fixed].extent(data.dirichlet)) / 2 if len(fixed) else None
        if data.reaction is not None or data.bed is not None:
            matrix, load, datum = _with_leaks(mesh, data, matrix, load, datum)
        values = np.zeros(len(mesh.points))
        if matrix.leaks is not None:
            # Where a bed or leakage all but fixes the head, starting elsewhere would cost digits.
            diagonal = matrix.diagonal(len(values))
            values = np.where(matrix.leaks > diagonal / 2, load / diagonal, 0)
        values[fixed] = data.dirichlet - owners[fixed].spread(datum)
        free, a = self.solver.unknowns(mesh).vertices, data.conductivity

        def correct(residual: Floats, is_open: PerSample) -> None:
            self.solver.tally.update(
                {"solves": 1 * is_open, "vertices": mesh.vertex_count * is_open}
            )
            values[free] -= self.solver.solve(mesh, matrix, a, residual[free])

        tolerance, extent = (
            self.solver.tolerance,
            mesh.cell_owners.repeat(a.shape[1]).extent(a.ravel()),
        )
        reactions = balance(values, matrix, load, fixed, correct, tolerance, extent, owners=owners)
        seepage = None
        if (bed := data.bed) is not None:
            # An open bed would magnify the solver's error, which a step of Jacobi's removes.
            steps, corners = reactions / diagonal, mesh.facets[bed.facets]
            steps[fixed] = 0
            seepage = bed.weights * (values[corners] - _rises(mesh, bed, datum) - steps[corners])
        values += owners.spread(datum)
        values[fixed] = data.dirichlet
        return Solution(mesh, data, values, reactions, forms, seepage, sample)

    def indicators(self, solution: Solution, estimator: Estimator) -> tuple[Floats, float]:
        squares = np.square(solution.darcy_flux()).sum(axis=1)
        flux_norm = float(solution.mesh.volumes @ (squares / weights(solution, estimator)))
        return indicators(solution, estimator), 1e-20 * flux_norm


def assemble(mesh: SimplexMesh, data: MeshwiseData) -> tuple[assembly.Stiffness, Floats]:
    load = assembly.load(mesh.cells, mesh.volumes, data.source, len(mesh.points))
    if data.neumann.any():
        facets = data.neumann_facets
        load += assembly.load(
            mesh.facets[facets], mesh.facet_areas[facets], data.neumann, len(load)
        )
    for well in data.wells.values():
        np.subtract.at(load, mesh.cells[well.cells], well.rates[:, None] * well.places)
    return assembly.stiffness(mesh, data.conductivity), load


def _with_leaks(
    mesh: SimplexMesh,
    data: MeshwiseData,
    matrix: assembly.Stiffness,
    load: Floats,
    datum: PerSample,
) -> tuple[assembly.Stiffness, Floats, PerSample]:
    """The system for the departure from a datum: without one, the level head that would balance."""
    owners, bed = mesh.owners, data.bed

    def summed(simplices: Indices, values: Floats) -> Floats:
        return np.bincount(simplices.ravel(), values.ravel(), len(load))

    def of_bed(values: Callable[[RiverBed], Floats]) -> Floats:
        return np.zeros(len(load)) if bed is None else summed(mesh.facets[bed.facets], values(bed))

    leakage = np.zeros(len(load)) if data.reaction is None else summed(mesh.cells, data.reaction)
    leaks = leakage + of_bed(lambda bed: bed.weights)
    if datum is None:
        if not np.all(total := owners.sum(leaks)):
            raise SampleError(
                "the head is not unique: there is no Dirichlet boundary, and the reaction and the "
                "conductances are 0 at all their points"
            )
        datum = owners.sum(load + of_bed(lambda bed: bed.weights * bed.stages)) / total
    inflow = of_bed(lambda bed: bed.weights * _rises(mesh, bed, datum))
    return replace(matrix, leaks=leaks), load - leakage * owners.spread(datum) + inflow, datum


def _rises(mesh: SimplexMesh, bed: RiverBed, datum: PerSample) -> Floats:
    return bed.stages - np.reshape(mesh.facet_owners[bed.facets].spread(datum), (-1, 1))
