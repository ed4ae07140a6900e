"""The public names of the driver."""

from gslf_uq.montecarlo.errors import SampleFailed, Stopped, StoreError
from gslf_uq.montecarlo.running.collective import agreed, on_root, sample_groups
from gslf_uq.montecarlo.running.driver import Driver

__all__ = ["Driver", "SampleFailed", "Stopped", "StoreError", "agreed", "on_root", "sample_groups"]
