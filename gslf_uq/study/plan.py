"""What each kind of study must tell the runner."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from gslf_uq.choices import Method
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.segment import Record
from gslf_uq.study.description import describe, digest
from gslf_uq.study.model import Model
from gslf_uq.study.pde import PdeSample


@dataclass(frozen=True)
class Solve:
    """One of the solves behind a sample, for replaying it."""

    title: str
    sample: PdeSample
    method: Method
    level: int


class Plan(ABC):
    """The samples of one kind of study. Making a plan checks the tables of its kind."""

    methods: Sequence[Method]
    #: The finest level that a sample may reach.
    finest_level: int

    def __init__(self, model: Model) -> None:
        self.model = model
        self.notes = list(model.notes)

    @abstractmethod
    def run(self, driver: Driver) -> None:
        """Compute the samples that the store lacks."""

    @abstractmethod
    def record(self, index: int) -> Record:
        """Compute one sample."""

    @abstractmethod
    def solves(self, index: int) -> list[Solve]:
        """The finest solve of each method of a sample, the most accurate first."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What the results need beyond the stored samples."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """The settings of this kind that the stored samples depend on."""

    def identity(self) -> dict[str, Any]:
        """All that the stored samples depend on.

        Defaults are left out, so that a key added in a later release changes no identity.
        """
        study, data = self.model.study, self.model.domain.data
        shared = "kind", "fields", "pde", "regions", "boundary", "adaptive", "solver"
        identity = {key: describe(getattr(study, key), defaults=False) for key in shared}
        identity |= {"seed": study.seed, "domain": describe(study.domain)}
        # Where groups overlap, the later holds.
        identity["order"] = {"regions": list(study.regions), "boundary": list(study.boundary)}
        if study.domain.mesh is not None:
            groups = [*data.regions.items(), *data.boundaries.items()]
            numbers = [*data.region_numbers.items(), *data.boundary_numbers.items()]
            identity["domain"] = {
                "mesh": digest(data.points, data.cells, *chain(*groups, *numbers))
            }
        return identity | self._identity()
