"""What each kind of study must tell the runner."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from mpi4py import MPI

from gslf_uq.choices import Method, is_fitted
from gslf_uq.compat import corrections
from gslf_uq.environment import stack_notes
from gslf_uq.fields.seeds import DigestSeeds
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.identity import describe, digest
from gslf_uq.montecarlo.running.segment import Record
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.loads import audit_loads
from gslf_uq.study.kinds import balance
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample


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
    multilevel = False
    #: On the first rank, once the plan is prepared.
    data: DataAudit

    def __init__(self, model: Model) -> None:
        self.model = model
        self.notes = [*stack_notes(), *model.notes]
        #: Where the samples differ from those that the study file alone would give.
        self.corrections: dict[str, Any] = {}

    @property
    def is_fitted(self) -> bool:
        return any(map(is_fitted, self.methods))

    def prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None = None) -> None:
        """Settle what a sample is, given the identity of a run to go on with. Collective."""
        earlier = corrections.corrections_of(stored, self.identity())
        self.correct(comm, earlier)
        self.model = corrections.as_stored(self.model, earlier, self.is_fitted)
        self._prepare(comm, earlier)
        self.corrections |= corrections.marks(self.model, self.is_fitted, self.multilevel)
        if self.is_fitted:
            pde = self.model.pde
            self.notes += pde.interfaces.unfollowed({n for p in pde.on_cells for n in p.names})

    def correct(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        """Make the corrections of the audit that change the model."""
        self.model.equation.require(self.methods)
        self.loads = on_root(comm, lambda: audit_loads(self.model))
        sharp = {load: audit.size for load, audit in self.loads.items() if audit.is_sharp}
        self.model = self.model.with_pde(sharp=sharp)
        self.corrections |= dict.fromkeys(sharp, True)

    @abstractmethod
    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        """Audit the data, and make the corrections of this kind. `stored` has an earlier run's."""

    @abstractmethod
    def run(self, driver: Driver) -> None:
        """Compute the samples that the store lacks."""

    @abstractmethod
    def record(self, index: int) -> Record:
        """Compute one sample."""

    def rounding(self, key: str) -> float:
        """By how much a number of a record may differ when it is computed again."""
        return math.inf if key.startswith(balance.PREFIX) else 0.0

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
        identity["fields"] |= {name: known.identity for name, known in self.model.known.items()}
        for name, measured in self.model.measured.items():
            identity["fields"][name]["data"] = measured.identity
        identity |= {"seed": study.seed, "domain": describe(study.domain)}
        if self.model.fields.seeding is DigestSeeds:
            identity["seeding"] = "digests"
        if study.wells:
            identity["wells"] = describe(study.wells)
        # Where groups overlap, the later holds.
        identity["order"] = {"regions": list(study.regions), "boundary": list(study.boundary)}
        if study.domain.mesh is not None:
            groups = [*data.regions.items(), *data.boundaries.items()]
            groups += self.model.domain.inner.items()
            numbers = [*data.region_numbers.items(), *data.boundary_numbers.items()]
            arrays = data.points, data.cells, *chain(*groups, *numbers)
            identity["domain"] = {"mesh": digest(*arrays)}
        identity |= self.model.equation.identity() | self._identity()
        return identity | ({corrections.KEY: self.corrections} if self.corrections else {})
