"""Tables of measurements, as people save them. This needs neither DOLFINx nor MPI."""

from gslf_uq.readers.tables.measurements import Measurements, read_measurements

__all__ = ["Measurements", "read_measurements"]
