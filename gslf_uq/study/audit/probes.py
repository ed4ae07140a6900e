"""Solving a few samples on a coarse mesh, to see how the quantities respond to a change."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats
from gslf_uq.choices import Method
from gslf_uq.errors import SampleError
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.realisation import Realisation

type Change = Callable[[Realisation], Realisation]

_PROBES, _PROBE_CELLS, _ALL_CELLS = 32, 600, 50_000
_PIECES = 3000


def sketch(sample: PdeSample) -> PdeSample:
    """The sample, for fitted meshes that leave out the rasters which would add many cells."""
    costly = {n for n, known in sample.pde.interfaces.lines.items() if known.pieces > _PIECES}
    return replace(sample, followed=sample.level_sets().keys() - costly) if costly else sample


class Probes:
    """The measured quantities of a few samples on a coarse mesh, and their response to changes."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._level = model.trial_level(_PROBE_CELLS)
        # A narrow source needs no cut, and would be integrated anew on its pieces.
        is_sharp = any(model.pde.loads[name].facets is None for name in model.pde.sharp)
        is_sharp = is_sharp and not model.pde.coefficient_jumps
        self._method: Method = "uniform" if model.fields.is_erratic or is_sharp else "fitted"
        self.names, self.cells = model.derived.measured, model.domain.cell_count(self._level)
        self._count = trial_count(model, max(min(_ALL_CELLS // self.cells, _PROBES), 6))

    @cached_property
    def values(self) -> Floats:
        """The measured quantities, as samples × quantities."""
        return self._table(self.solve)

    def response(self, changed: Change, base: Change = replace) -> Floats:
        """The size of the mean change of each quantity, on the safe side."""
        changes = self.changes(changed, base)
        return np.abs(changes.mean(axis=0)) + 2 * changes.std(axis=0) / math.sqrt(len(changes))

    def changes(self, changed: Change, base: Change = replace) -> Floats:
        """What a change does to the quantities, as samples × quantities."""

        def change(sample: PdeSample) -> Floats:
            after, before = (PdeSample(sample.pde, f(sample.realisation)) for f in (changed, base))
            return self.solve(after) - self.solve(before)

        return self._table(change)

    def share_of(self, changes: Floats) -> Floats:
        """The variance of some changes over that of each quantity, up to 1."""
        variances = changes.var(axis=0)
        return variances / (np.maximum(self.values.var(axis=0), variances) + 1e-300)

    def _table(self, row: Callable[[PdeSample], Floats]) -> Floats:
        rows = over_trials(self._model, self._count, row)
        return np.array(rows or [np.zeros(len(self.names))])

    def measure(self, sample: PdeSample, solution: OnMesh) -> Floats:
        numbers = [sample.realisation.numbers[name] for name in self._model.derived.numbers]
        try:
            return np.array([*self._model.equation.measure(solution).values(), *numbers])
        except Exception as error:  # in a user's function
            raise SampleError(str(error)) from error

    def solve(self, sample: PdeSample) -> Floats:
        solution = self._model.discretisation.solution(sketch(sample), self._method, self._level)
        return self.measure(sample, solution)
