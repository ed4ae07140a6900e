"""One file of a partition that gmsh has split must not pass for the whole domain."""

from dataclasses import dataclass, field
from pathlib import Path

from gslf_uq.arrays import Indices
from gslf_uq.errors import InputError

_CURE = "Save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0."


@dataclass
class Partitions:
    """What a .msh file tells of its partitions. Entities go by dimension and number.

    Attributes:
        count: How many there are, in MSH 4.1.
        of_entity: The partitions of each entity, in MSH 4.1.
        filled: The entities that have elements, in MSH 4.1.
        tagged: Those that the elements name, in MSH 2.2, where a negative one is a neighbour.
    """

    count: int = 0
    of_entity: dict[tuple[int, int], set[int]] = field(default_factory=dict)
    filled: set[tuple[int, int]] = field(default_factory=set)
    tagged: set[int] = field(default_factory=set)

    def check(self, path: Path, groups: dict[tuple[int, int], Indices]) -> list[str]:
        """Refuse a file that lacks a partition, or give a note where it cannot be told."""
        dimension = max((entity[0] for entity in self.of_entity), default=0)
        entities = {entity for entity in self.of_entity if entity[0] == dimension}
        # Once there are groups, gmsh saves only what is in one.
        saved = {entity for entity in entities if len(groups.get(entity, ()))} or entities
        listed, due, present = (
            {number for entity in some for number in self.of_entity[entity]}
            for some in (entities, saved, entities & self.filled)
        )
        if due - present or len(listed) == 1 < self.count:
            held = ", ".join(map(str, sorted(present))) or "none"
            raise InputError(
                f"it holds only a part of the domain: of {self.count} partitions, number {held}. "
                f"{_CURE}"
            )
        own = [number for number in self.tagged if number > 0]
        if len(own) != 1:
            return []
        if self.tagged != {1} or path.stem.endswith("_1"):
            raise InputError(f"it holds only a part of the domain: partition {own[0]}. {_CURE}")
        return [f"All cells are in partition 1. If there are others, they are missing. {_CURE}"]
