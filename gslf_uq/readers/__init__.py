"""Files into arrays: meshes, rasters and tables. Nothing here needs DOLFINx or MPI."""
