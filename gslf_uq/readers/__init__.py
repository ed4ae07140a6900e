"""Users' files, read into plain arrays without DOLFINx or MPI.

To add a format, enter its reader in `READERS` in the read.py of meshes/ or rasters/, or in
tables/sheets.py.
"""
