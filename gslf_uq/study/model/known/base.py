"""What a known field tells the formulas, the fitted meshes and the audit."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.formulas.interval_arithmetic import Interval
from gslf_uq.meshes.sample import LevelSet, Simplices, Sites


class KnownField(ABC):
    """A field that is the same function of position in every sample.

    Attributes:
        is_continuous: Whether it has no jumps.
        identity: What its values depend on: the content of its file, but not the name.
        summary: What was read, for the user to check.
        notes: Sentences for the user on how it was read.
        lines: The level sets along which fitted meshes follow its jumps, each with its axis.
        pieces: About how many cells following them adds to level 1, or would.
    """

    is_continuous: bool
    identity: dict[str, Any]
    summary: str

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.lines: dict[str, int] = {}
        self.pieces = 0

    def __call__(self, sites: Sites) -> Floats:
        """The values at some sites. Do not write to them: those at lasting sites are kept."""
        if sites.original is not None and not sites.bands:
            return np.tile(self(sites.original), len(sites) // len(sites.original))
        if not sites.lasting or sites.bands:
            return self._values(sites)
        if self not in sites.cache:
            sites.cache[self] = self._values(sites)
        return sites.cache[self]

    @abstractmethod
    def _values(self, sites: Sites) -> Floats: ...

    @abstractmethod
    def range_on(self, simplices: Simplices) -> Interval:
        """Bounds on the values inside each simplex."""

    def level_set(self, line: str) -> LevelSet:
        raise KeyError(line)

    def jumps_in(self, line: str, simplices: Simplices) -> Mask:
        """The simplices that one of `lines` must cut."""
        raise KeyError(line)


def span(values: Floats) -> str:
    return f"from {values.min():.6g} to {values.max():.6g}"
