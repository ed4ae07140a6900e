"""Layer 1: a sample of a random field on a DOLFINx space, and meshes fitted to its jumps."""

from gslf_uq.environment import require_stack

require_stack()
