"""Known fields: the same function of position in every sample."""

from gslf_uq.study.model.known.base import KnownField
from gslf_uq.study.model.known.reading import read_known

__all__ = ["KnownField", "read_known"]
