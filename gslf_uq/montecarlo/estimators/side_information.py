"""What is known of a quantity apart from its samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gslf_uq.arrays import Floats


@dataclass(frozen=True)
class SideInformation:
    """What can happen to a quantity, whether or not its samples have shown it.

    Attributes:
        low, high: Bounds of the quantity.
        is_event: Whether it takes no value but those two.
        surprise: The size of a rare outcome that the samples may have missed.
        hidden: The bias that no difference shows, by the finest term. The last holds from there on.
        negligible: Differences below this may grow.
        unmet_variance: A variance that the samples have not shown.
    """

    low: float = -math.inf
    high: float = math.inf
    is_event: bool = False
    surprise: float = 0.0
    hidden: Sequence[float] = (0.0,)
    negligible: float = 0.0
    unmet_variance: float = 0.0

    @classmethod
    def guessed(cls, *samples: Floats) -> "SideInformation":
        """The default: values that are all 0 or 1 pass for those of an event."""
        if all(np.all((values == 0) | (values == 1)) for values in samples):
            return cls(0.0, 1.0, is_event=True, surprise=1.0)
        return cls()

    @classmethod
    def stacked(cls, each: Sequence["SideInformation"]) -> "SideInformation":
        """Join what is known of several quantities, so that every number becomes an array."""
        columns = zip(*(vars(known).values() for known in each), strict=True)
        return cls(*(cast(Any, np.array(column).T) for column in columns))

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    def hidden_at(self, term: int) -> float:
        return self.hidden[min(term, len(self.hidden) - 1)]

    def clip(self, value: Any) -> Any:
        return np.minimum(np.maximum(value, self.low), self.high)
