"""What each kind of study must tell the runner."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from mpi4py import MPI

from gslf_uq.choices import Method, is_fitted
from gslf_uq.environment import stack_notes
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.identity import describe, digest
from gslf_uq.montecarlo.running.segment import Record
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.loads import audit_loads
from gslf_uq.study.audit.trials import forget_trials
from gslf_uq.study.kinds import balance
from gslf_uq.study.kinds.corrections import CUTS, KEY, corrections_of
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
    #: On the first rank, once the plan is prepared.
    data: DataAudit

    def __init__(self, model: Model) -> None:
        self.model = model
        self.notes = [*stack_notes(), *model.notes]
        #: See `corrections`.
        self.corrections: dict[str, Any] = {}

    def prepare_model(self) -> None:
        """Only as much of `prepare` as makes the model's samples those of a new run."""
        self._settle(MPI.COMM_SELF, None)
        self._forget_trials()

    def prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None = None) -> None:
        """Settle what a sample is, given the identity of a run to go on with. Collective."""
        pde, mesh = self.model.pde, self.model.domain.mesh(1)
        earlier = corrections_of(stored, self.identity())
        self._settle(comm, earlier)
        if earlier is not None and CUTS not in earlier and not pde.follows_formulas(mesh):
            is_cut = "method" in earlier or any(map(is_fitted, self.methods))
            self.model = self.model.with_pde(cuts_everywhere=is_cut)
        self._prepare(comm, earlier)
        if any(map(is_fitted, self.methods)):
            names = {name for part in pde.on_cells for name in part.names}
            self.notes += pde.interfaces.unfollowed(names)
            if pde.follows_formulas(mesh):
                self.corrections["formulas"] = True
            elif not self.model.pde.cuts_everywhere and pde.has_idle_jumps(mesh):
                self.corrections[CUTS] = True
        self._forget_trials()

    def _settle(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        """The part of the audit that changes the model."""
        self.model.equation.require(self.methods)
        self.loads = on_root(comm, lambda: audit_loads(self.model))
        sharp = {load: audit.size for load, audit in self.loads.items() if audit.is_sharp}
        self.model = self.model.with_pde(sharp=sharp)
        self.corrections |= dict.fromkeys(sharp, True)

    def _forget_trials(self) -> None:
        self.model.equation.new_tally()
        forget_trials()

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
        if study.wells:
            identity["wells"] = describe(study.wells)
        # Where groups overlap, the later holds.
        identity["order"] = {"regions": list(study.regions), "boundary": list(study.boundary)}
        if study.domain.mesh is not None:
            groups = [*data.regions.items(), *data.boundaries.items()]
            groups += self.model.domain.inner.items()
            numbers = [*data.region_numbers.items(), *data.boundary_numbers.items()]
            identity["domain"] = {
                "mesh": digest(data.points, data.cells, *chain(*groups, *numbers))
            }
        identity |= self.model.equation.identity() | self._identity()
        return identity | ({KEY: self.corrections} if self.corrections else {})
