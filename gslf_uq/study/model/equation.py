"""All that the rest of a study knows of its equation: the built-in one, or a user's function."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh, Solvable
from gslf_uq.choices import Method
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.ends import End
from gslf_uq.study.model.pde import Pde, PdeSample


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
    """
    Attributes:
        problem: Solves a sample on a mesh.
        tolerance: Of its iterative solvers.
        tally: Counts "solves", their "vertices", and "rescues" by another solver.
        overhead: Setting up a solve takes as long as this many vertices do.
        most_trial_level: For the audit's solves. A level may bring more work than its cells show.
        weight: A cell takes as much memory as this many of the built-in equation.
        quantities: The names of those that it measures.
        ends: Of its travel times. Each is one of the quantities too.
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
    ends: Sequence[End] = ()
    erratic: Sequence[str] = ()
    cell_fields: Sequence[str]
    field_bytes: int
    norm = "H¹"
    notes: list[str]

    @abstractmethod
    def measure(self, solution: Solution) -> dict[str, PerSample]:
        """The quantities."""

    @abstractmethod
    def fields(self, solution: Solution) -> MeshArrays:
        """Those whose mean and spread an estimate shows."""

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
        """From a few coarse solutions, if those are needed."""

    @abstractmethod
    def prepare(self, methods: Sequence[Method], distributed: bool) -> None:
        """Compile what its samples need, so that no sample's time includes that."""

    def require(self, methods: Sequence[Method]) -> None:
        """Refuse mesh methods that it cannot serve."""
        return

    def balance(self, solution: Solution) -> dict[str, PerSample]:
        """The net inflow by each way that there is, if it knows them."""
        return {}

    def can_batch(self, method: Method) -> bool:
        """Whether it solves many samples as one, on copies of a mesh."""
        return False

    def identity(self) -> dict[str, Any]:
        """What its samples depend on beyond the study's tables."""
        return {}
