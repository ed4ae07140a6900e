"""The public names of the store."""

from gslf_uq.montecarlo.running.segment import Record
from gslf_uq.montecarlo.running.store import SampleStore

__all__ = ["Record", "SampleStore"]
