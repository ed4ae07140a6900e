"""Modules under their released names. `gslf_uq.__path__` ends with this folder."""
