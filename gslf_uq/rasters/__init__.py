"""Rasters (ESRI ASCII, GeoTIFF, NumPy, Eclipse) read into plain arrays, without DOLFINx or MPI."""

from gslf_uq.rasters.raster import Raster
from gslf_uq.rasters.read import read_raster
from gslf_uq.rasters.stored import Layout

__all__ = ["Layout", "Raster", "read_raster"]
