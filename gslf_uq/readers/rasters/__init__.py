"""Rasters (ESRI ASCII, GeoTIFF, NumPy, Eclipse) read into plain arrays, without DOLFINx or MPI."""

from gslf_uq.readers.rasters.raster import Raster
from gslf_uq.readers.rasters.read import read_raster
from gslf_uq.readers.rasters.stored import Layout

__all__ = ["Layout", "Raster", "read_raster"]
