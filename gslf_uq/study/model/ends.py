"""The places at which a particle may end, by the names that formulas and results know them by."""

import re
from collections.abc import Iterable
from typing import NamedTuple

NEVER = "never"


class End(NamedTuple):
    """A place where a particle may end. `kind` is "boundary", "well" or "never"."""

    travel_time: str
    kind: str
    place: str

    @property
    def quantity(self) -> str:
        """The name of the quantity that is 1 if the particle ends here, and otherwise 0."""
        return f"{self.travel_time}_{re.sub(r'\W', '_', self.place)}"


def ends_of(travel_time: str, boundaries: Iterable[str], wells: Iterable[str]) -> list[End]:
    return [
        *(End(travel_time, "boundary", name) for name in boundaries),
        *(End(travel_time, "well", name) for name in wells),
        End(travel_time, NEVER, NEVER),
    ]
