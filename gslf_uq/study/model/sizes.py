"""How much memory a mesh takes, and the refusal of one that is too large."""

import math
from collections.abc import Sequence

from gslf_uq.errors import InputError
from gslf_uq.fields.checks import installed_memory

MAX_CELLS = 100_000_000
# Peak memory of a rank, as benchmarks/scaling.py measures it.
_BASE_BYTES = 400e6
_BYTES_PER_CELL = {1: 900, 2: 650, 3: 800}


def box_cells(counts: Sequence[int]) -> int:
    return math.prod(counts) * math.factorial(len(counts))


def memory(cells: float, dimension: int) -> float:
    """The bytes that a rank needs, if its largest mesh has this many cells."""
    return _BASE_BYTES + cells * _BYTES_PER_CELL[dimension]


def require_room(key: str, cells: int, dimension: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{key}: this makes a mesh of {cells:,} cells on one rank, and the limit is "
            f"{MAX_CELLS:,}. Lower it."
        )
    if (needed := memory(cells, dimension)) > (installed := installed_memory()):
        raise InputError(
            f"{key}: this makes a mesh of {cells:,} cells, which needs about {needed / 1e9:.1f} GB "
            f"of memory, and this machine, its container or ulimit allows "
            f"{installed / 1e9:.1f} GB. Lower it."
        )
