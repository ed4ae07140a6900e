"""The quantities that are measured on each solution."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from gslf_uq.errors import SampleError
from gslf_uq.flow import quantities
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import QuantityTable
from gslf_uq.study.model.travel import TravelTimes

type Measure = Callable[[Solution], PerSample]


class Measures:
    """The quantities that need the solution."""

    def __init__(
        self, tables: Mapping[str, QuantityTable], domain: Domain, travel: TravelTimes
    ) -> None:
        self._travel = travel
        self._measures: dict[str, Measure] = {}
        for name, table in tables.items():
            if table.formula is None and table.travel_time is None:
                with blaming(f"quantities.{name}"):
                    self._measures[name] = _measure(table, domain)
        measured = [name for name, table in tables.items() if table.formula is None]
        self.names = [*(end.quantity for end in travel.ends), *measured]

    def __call__(self, solution: Solution) -> dict[str, PerSample]:
        values = {name: measure(solution) for name, measure in self._measures.items()}
        values |= self._travel(solution)
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise SampleError(f"the quantity '{name}' is {value}")
        return {name: values[name] for name in self.names}


def _measure(table: QuantityTable, domain: Domain) -> Measure:
    if table.flux is not None:
        return partial(quantities.flux, boundary=domain.boundary(table.flux))
    if table.average is not None:
        return partial(quantities.average, region=domain.region(table.average))
    if table.point is not None:
        return partial(quantities.point_value, position=domain.position(table.point))
    function = table.function
    assert function is not None
    parameters = inspect.signature(function).parameters.values()
    wants_coefficient = sum(parameter.default is parameter.empty for parameter in parameters) == 2
    return lambda solution: float(function(*solution.functions()[: 1 + wants_coefficient]))
