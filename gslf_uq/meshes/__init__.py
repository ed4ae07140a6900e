"""Simplex meshes as arrays and as DOLFINx meshes: what the three layers share."""

from gslf_uq.environment import require_stack

require_stack()
