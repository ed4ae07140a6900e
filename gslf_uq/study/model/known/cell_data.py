"""A known field from the cell data of the mesh."""

from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.formulas.interval_arithmetic import Interval
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.montecarlo.running.identity import digest
from gslf_uq.readers.files import place
from gslf_uq.readers.meshes.box_tree import CellFinder
from gslf_uq.readers.rasters.stored import choose, marked_missing, note_codes, stray_codes
from gslf_uq.study.file.known_table import KnownTable
from gslf_uq.study.model.known.base import KnownField, span


class CellField(KnownField):
    """A field with one of `values` on each level-1 cell, so that every mesh has its jumps."""

    is_continuous = False

    def __init__(self, table: KnownTable, domain: Domain) -> None:
        super().__init__()
        self._mesh = mesh = domain.data
        if not mesh.cell_data:
            raise InputError(
                "`array` without `file` names cell data of the mesh, but the domain has none. Give "
                "`file`, or a mesh with cell data."
            )
        name = choose(table.array, mesh.cell_data, "cell array")
        self.values = values = marked_missing(mesh.cell_data[name], table.nodata)
        self.notes += note_codes(values[stray_codes(values)], table.nodata)
        if count := np.count_nonzero(missing := np.isnan(values)):
            if not isinstance(table.fill, float):
                raise InputError(
                    f"'{name}' has no value in {count:,} cell(s), the first near "
                    f"{place(mesh.points[mesh.cells[missing.argmax()]])}. Set fill to a number."
                )
            values[missing] = table.fill
            self.notes.append(f"{count:,} cells have no value, and take {table.fill}.")
        self.identity = {"content": digest(values)}
        self.summary = f"cell data of the mesh, {span(values)}"

    def _values(self, sites: Sites) -> Floats:
        # A root may be a facet, so it is only a guess.
        return self.values[self._finder(sites.x, sites.roots)]

    def range_on(self, simplices: Simplices) -> Interval:
        values = self(simplices.midpoints)
        return Interval(values, values)

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self._mesh.points, self._mesh.cells)
