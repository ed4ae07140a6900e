"""What is known of a quantity apart from its samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats


@dataclass(frozen=True)
class SideInformation:
    """Samples show only what has happened. This holds what else can.

    Attributes:
        low, high: Bounds of the quantity.
        is_event: Whether it takes no value but those two.
        surprise: The size of a rare outcome that the samples may have missed.
        hidden: The bias that no difference shows, by the finest term. The last holds from there on.
        negligible: Differences below this may grow.
    """

    low: float = -math.inf
    high: float = math.inf
    is_event: bool = False
    surprise: float = 0.0
    hidden: Sequence[float] = (0.0,)
    negligible: float = 0.0

    @classmethod
    def guessed(cls, *samples: Floats) -> "SideInformation":
        """For a caller who tells nothing: values that are all 0 or 1 pass for those of an event."""
        if all(np.all((values == 0) | (values == 1)) for values in samples):
            return cls(0.0, 1.0, is_event=True, surprise=1.0)
        return cls()

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    def hidden_at(self, term: int) -> float:
        return self.hidden[min(term, len(self.hidden) - 1)]

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)
