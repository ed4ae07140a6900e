"""The built-in equation: the UFL form that defines it, and the array route that solves it fast."""

from gslf_uq.environment import require_stack

require_stack()
