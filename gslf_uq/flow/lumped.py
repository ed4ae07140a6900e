"""The lumped terms, leakage and river beds, in the linear system."""

from dataclasses import replace

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import SampleError
from gslf_uq.flow.assembly import Stiffness
from gslf_uq.flow.data import FlowData, RiverBed
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample_ids import PerSample


class LumpedTerms:
    """The system for the head above a `datum`. `None` takes a level head that balances."""

    def __init__(
        self, mesh: SimplexMesh, data: FlowData, matrix: Stiffness, load: Floats, datum: PerSample
    ) -> None:
        self._mesh, self._fixed = mesh, data.dirichlet_vertices
        sample_ids, bed = mesh.sample_ids, data.bed
        leakage = beds = from_stages = np.zeros(len(load))
        if data.reaction is not None:
            leakage = self._summed(mesh.cells, data.reaction)
        if bed is not None:
            beds, from_stages = self._bed_load(bed, 1.0), self._bed_load(bed, bed.stages)
        if datum is None:
            if not np.all(total := sample_ids.sum(leakage + beds)):
                raise SampleError(
                    "the head is not unique: there is no Dirichlet boundary, and the reaction and "
                    "the conductances are 0 at all their points"
                )
            datum = sample_ids.sum(load + from_stages) / total
        self.datum = datum
        load = load - leakage * sample_ids.spread(datum)
        self._without_beds = replace(matrix, leaks=leakage), load
        self._leaks = leakage + beds
        self.matrix = replace(matrix, leaks=self._leaks)
        self.load = load + (0 if bed is None else self._bed_load(bed, self._stages(bed)))
        self._diagonal = self.matrix.diagonal(len(load))

    def guess(self) -> Floats:
        """A first guess. Where these terms all but fix the head, any other would cost digits."""
        return np.where(self._leaks > self._diagonal / 2, self.load / self._diagonal, 0)

    def through(self, bed: RiverBed, values: Floats) -> tuple[Floats, Floats]:
        """The outflow at each corner of the bed, and the residual at the Dirichlet vertices.

        Under an open bed the head is the stage to the last digit, so their difference says nothing.
        A step of Jacobi's, written out, gives that difference from the water that arrives.
        """
        (matrix, load), corners = self._without_beds, self._mesh.facets[bed.facets]
        rises, stage = self._stages(bed), np.zeros(len(values))
        stage[corners] = rises
        steps, residual = rises - stage[corners], matrix @ values - load
        above = matrix.diagonal(len(values)) * (values - stage) - residual
        above = (above + self._bed_load(bed, steps)) / self._diagonal
        above[self._fixed] = (values - stage)[self._fixed]
        excess = above[corners] - steps
        return bed.weights * excess, (residual + self._bed_load(bed, excess))[self._fixed]

    def _stages(self, bed: RiverBed) -> Floats:
        """The stages above the datum."""
        datums = self._mesh.facet_sample_ids[bed.facets].spread(self.datum)
        return bed.stages - np.reshape(datums, (-1, 1))

    def _bed_load(self, bed: RiverBed, heads: Floats | float) -> Floats:
        """∫ conductance · heads · φ over the bed, for each vertex."""
        return self._summed(self._mesh.facets[bed.facets], bed.weights * heads)

    def _summed(self, simplices: Indices, values: Floats) -> Floats:
        return np.bincount(simplices.ravel(), values.ravel(), len(self._mesh.points))
