"""All that the rest of a study knows of its equation: the built-in one, or a user's function."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from gslf_uq.adaptivity.on_arrays import OnMesh, Solvable
from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, Norm
from gslf_uq.errors import InputError
from gslf_uq.flow.distributed import Group
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.ends import End
from gslf_uq.study.model.pde import Pde, PdeSample
from gslf_uq.study.model.piecewise import Piecewise
from gslf_uq.study.model.travel import TravelTimes


class MeshArrays(NamedTuple):
    """Named arrays with a row for each vertex, and for each cell."""

    on_points: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]


class Scales(NamedTuple):
    """The usual size of the measured quantities. The `heads` share the range of the solution."""

    sizes: dict[str, float]
    heads: Sequence[str] = ()
    head_range: float = 0.0


class Equation[Solution: OnMesh](ABC):
    """The interface between a study and its equation.

    Attributes:
        pde: Its formulas, before the audit has chosen rules for them.
        problem: Solves a sample on a mesh.
        tolerance: Of its iterative solvers.
        tally: Its solver's count of "solves", their "vertices", and "rescues" by another solver.
        overhead: Setting up a solve takes as long as this many vertices do.
        most_trial_level: For the audit's solves. A level may bring more work than its cells show.
        weight: A cell takes as much memory as this many of the built-in equation.
        quantities: The names of those that it measures.
        travel: Its travel times.
        wells: The ends of each well's screen.
        dirichlet: The level-1 facets on which it is known to give the solution.
        is_open: The level-1 facets whose flow is known to follow from the solution.
        leaks: Whether its datum "reaction" is a leakage.
        is_black_box: Whether it runs code whose branches and speed no formula shows.
        erratic: The quantities that differ when a sample is solved again.
        cell_fields: The names of its `fields` that lie on cells.
        field_bytes: What its `fields` take in the store, for each cell.
        norm: In which the error of its solution is measured.
    """

    pde: Pde
    problem: Solvable[Solution]
    tolerance: float
    tally: Counter[str]
    overhead: int
    most_trial_level = MAX_LEVEL
    weight = 1.0
    quantities: list[str]
    travel = TravelTimes()
    wells: Mapping[str, Floats] = MappingProxyType({})
    dirichlet = is_open = np.zeros(0, bool)
    leaks = False
    is_black_box = True
    erratic: Sequence[str] = ()
    cell_fields: Sequence[str]
    field_bytes: int
    norm: Norm = "H1"
    notes: list[str]

    @property
    def ends(self) -> list[End]:
        """The places where its particles may end. Each is one of the quantities too."""
        return self.travel.ends

    @property
    def conductivities(self) -> list[Piecewise]:
        """The coefficient of its second derivatives: one for all axes, or one for each."""
        return [*self.pde.coefficients.values()][:1]

    def new_tally(self) -> Counter[str]:
        """Start the solver's count of its work again. No solution depends on it."""
        self.tally.clear()
        return self.tally

    @abstractmethod
    def measure(self, solution: Solution) -> dict[str, PerSample]:
        """Compute the quantities of a solution."""

    @abstractmethod
    def fields(self, solution: Solution) -> MeshArrays:
        """The arrays whose mean and spread an estimate shows."""

    @abstractmethod
    def shown(self, sample: PdeSample, solution: Solution) -> MeshArrays:
        """All that there is to see of one solution."""

    @abstractmethod
    def unknowns(self, solution: Solution) -> int: ...

    @abstractmethod
    def distance_from(self, reference: Solution, length: float) -> Callable[[Solution], float]:
        """The squared error of other solutions. The norm's L² part is divided by length²."""

    @abstractmethod
    def scales(self, solutions: Callable[[], Sequence[Solution]]) -> Scales:
        """The usual sizes of the quantities, from a few coarse solutions if those are needed."""

    @abstractmethod
    def prepare(self, methods: Sequence[Method], distributed: bool) -> None:
        """Compile what its samples need, so that no sample's time includes that."""

    def require(self, methods: Sequence[Method]) -> None:
        """Refuse mesh methods that it cannot serve."""
        return

    def balance(self, solution: Solution) -> dict[str, PerSample]:
        """The net inflow by each way that there is, if it knows them."""
        return {}

    def can_batch(self, pde: Pde, method: Method) -> bool:
        """Whether it solves many samples as one, on copies of a mesh."""
        return False

    def on_ranks(self, comm: MPI.Intracomm) -> Group:
        """Make the solver with which a group of ranks solves each sample together."""
        raise InputError("--ranks-per-sample is offered only for the built-in equation.")

    def summary(self) -> list[str]:
        """Lines for `gslf-uq check`, on what the study file does not show."""
        return []

    def identity(self) -> dict[str, Any]:
        """What its samples depend on beyond the study's tables."""
        return {}
