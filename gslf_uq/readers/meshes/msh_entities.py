"""The entities of a .msh file: their physical groups, and their partitions."""

from dataclasses import dataclass, field

from gslf_uq.arrays import Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.msh_sections import Section

_CURE = "Save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0."


@dataclass
class Entities:
    """What a file tells of its entities, which go by their dimension and number."""

    groups: dict[tuple[int, int], Indices] = field(default_factory=dict)
    partitions: dict[tuple[int, int], set[int]] = field(default_factory=dict)
    partition_count: int = 0
    filled: set[tuple[int, int]] = field(default_factory=set)  # those with elements
    tagged: set[int] = field(default_factory=set)  # MSH 2.2's partitions; a neighbour is negative

    def read(self, section: Section) -> None:
        """Take in $Entities or $PartitionedEntities."""
        if is_partitioned := section.name == "PartitionedEntities":
            self.partition_count = section.size()
            section.ints(2 * section.size())  # ghost entities
        for dimension, count in enumerate(section.sizes(4)):
            for _ in range(count):
                entity, parent_dimension = (dimension, int(section.ints(1)[0])), dimension
                if is_partitioned:
                    parent_dimension = section.ints(2)[0]
                    self.partitions[entity] = {*section.ints(section.size()).tolist()}
                section.floats(2 if dimension else 1, 3)  # bounding box
                physical = abs(section.ints(section.size()))  # the sign is an orientation
                section.ints(section.size() if dimension else 0)  # bounding entities
                if parent_dimension == dimension:  # else it is a seam between partitions
                    self.groups[entity] = physical

    def check_partitions(self, stem: str) -> list[str]:
        """Refuse a file that lacks a partition, or give a note where that cannot be told."""
        dimension = max((entity[0] for entity in self.partitions), default=0)
        entities = {entity for entity in self.partitions if entity[0] == dimension}
        # Once there are groups, gmsh saves only what is in one.
        saved = {entity for entity in entities if len(self.groups.get(entity, ()))} or entities
        listed, due, present = (
            {number for entity in some for number in self.partitions[entity]}
            for some in (entities, saved, entities & self.filled)
        )
        refusal = "it holds only a part of the domain:"
        if due - present or len(listed) == 1 < self.partition_count:
            held = ", ".join(map(str, sorted(present))) or "none"
            raise InputError(
                f"{refusal} of {self.partition_count} partitions, number {held}. {_CURE}"
            )
        if len(own := [number for number in self.tagged if number > 0]) != 1:
            return []
        if self.tagged != {1} or stem.endswith("_1"):
            raise InputError(f"{refusal} partition {own[0]}. {_CURE}")
        return [f"All cells are in partition 1. If there are others, they are missing. {_CURE}"]
