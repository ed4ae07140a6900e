"""Known fields: the same function of position in every sample."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.fem.sample import Sites
from gslf_uq.study.file.known_table import KnownTable
from gslf_uq.study.file.reading import StudyFile


class KnownField(ABC):
    """
    Attributes:
        is_continuous: Whether it has no jumps.
        identity: What its values depend on: the content of its file, but not the name.
        notes: Sentences for the user on how it was read.
    """

    is_continuous: bool
    identity: dict[str, Any]
    notes: list[str]

    def __call__(self, sites: Sites) -> Floats:
        """Its values. Do not write to them: those at lasting sites are kept."""
        if sites.original is not None:
            return np.tile(self(sites.original), len(sites) // len(sites.original))
        if not sites.lasting or sites.bands:
            return self._values(sites)
        if self not in sites.cache:
            sites.cache[self] = self._values(sites)
        return sites.cache[self]

    @abstractmethod
    def _values(self, sites: Sites) -> Floats: ...


def read_known(file: StudyFile, domain: Domain) -> dict[str, KnownField]:
    for name, table in file.study.fields.items():
        if isinstance(table, KnownTable):
            raise InputError(f"fields.{name}: no reader takes this file.")
    return {}
