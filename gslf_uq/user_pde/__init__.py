"""What a user's DOLFINx code needs in a study: a mesh, forms compiled once, checked solvers."""

from gslf_uq.environment import require_stack

require_stack()
