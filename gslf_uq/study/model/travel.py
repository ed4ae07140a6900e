"""The travel times of a study, and where their particles end."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.coefficients.values import finite_values, first_of
from gslf_uq.errors import InputError, SampleError
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.tracking.particles import Tracker, Trajectories
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import Study
from gslf_uq.study.model.ends import End, ends_of
from gslf_uq.study.model.water_balance import boundary_numbers


class Track(NamedTuple):
    """The path of one particle, with the time at each of its corners."""

    points: Floats
    times: Floats
    end: End


@dataclass(frozen=True)
class TravelTimes:
    """The travel times that a study asks for; by default none.

    Attributes:
        boundaries: For each level-1 facet, its place among the ends. The wells follow.
    """

    starts: Mapping[str, Floats] = field(default_factory=dict)
    ends_by_time: Mapping[str, list[End]] = field(default_factory=dict)
    boundaries: Indices = field(default_factory=lambda: np.empty(0, int))
    first_well: int = 0
    tolerance: float = 0.0

    @classmethod
    def of(cls, study: Study, domain: Domain, tolerance: float) -> "TravelTimes":
        starts = {}
        for name, table in study.quantities.items() if study.sampling else ():
            if table.travel_time is not None:
                with blaming(f"quantities.{name}"):
                    starts[name] = domain.position(table.travel_time)
        ends = {name: ends_of(name, study.boundary, study.wells) for name in starts}
        travel = cls(starts, ends, boundary_numbers(study, domain), len(study.boundary), tolerance)
        uses = Counter([*study.quantities, *study.fields, *(end.quantity for end in travel.ends)])
        for end in travel.ends:
            if uses[end.quantity] > 1:
                raise InputError(
                    f"quantities.{end.travel_time}: the name {end.quantity} tells whether its "
                    f"particle ends at '{end.place}', but another end, quantity or field has that "
                    "name too. Rename one of them."
                )
        return travel

    @property
    def ends(self) -> list[End]:
        return [end for ends in self.ends_by_time.values() for end in ends]

    def __call__(self, solution: Solution) -> dict[str, PerSample]:
        """Measure the times and ends. One that is infinite is stored as 0; see `Derived`."""
        values = {}
        for name, trajectories in self._trajectories(solution).items():
            numbers, ends = self._numbers(name, trajectories), self.ends_by_time[name]
            values[name] = np.where(numbers == len(ends) - 1, 0.0, trajectories.times)
            values |= {end.quantity: 1.0 * (numbers == k) for k, end in enumerate(ends)}
        is_alone = solution.mesh.sample_ids.labels is None
        return {name: value[0] if is_alone else value for name, value in values.items()}

    def tracks(self, solution: Any) -> list[Track]:
        """The path of each travel time, in a sample that is alone."""
        return [self._track(*item) for item in self._trajectories(solution).items()]

    def tracks_from(self, solution: Solution, name: str, starts: Iterable[Floats]) -> list[Track]:
        """The paths that the travel time `name` would have from these starts."""
        tracker, porosity = Tracker(solution, self.tolerance), _porosity_in(solution, name)
        return [self._track(name, tracker.release(start, porosity)) for start in starts]

    def _track(self, name: str, trajectory: Trajectories) -> Track:
        end = self.ends_by_time[name][self._numbers(name, trajectory)[0]]
        return Track(trajectory.path, trajectory.clock, end)

    def _trajectories(self, solution: Solution) -> dict[str, Trajectories]:
        if not self.starts:
            return {}
        tracker = Tracker(solution, self.tolerance)
        return {
            name: tracker.release(start, _porosity_in(solution, name))
            for name, start in self.starts.items()
        }

    def _numbers(self, name: str, trajectories: Trajectories) -> Indices:
        """The place of each sample's end among the ends."""
        never = len(self.ends_by_time[name]) - 1
        otherwise = np.where(trajectories.wells >= 0, self.first_well + trajectories.wells, never)
        return np.where(trajectories.facets >= 0, self.boundaries[trajectories.facets], otherwise)


def porosity_label(name: str) -> str:
    return f"porosity of '{name}'"


def _porosity_in(solution: Solution, name: str) -> Floats:
    assert solution.sample is not None
    sites, label = solution.mesh.cell_sites("DG0"), porosity_label(name)
    porosity = finite_values(solution.sample.datum(label), sites, label)
    if porosity.min() <= 0:
        fault = first_of(porosity <= 0, porosity, sites)
        raise SampleError(f"the {label} must be positive, but {fault}")
    return porosity
