"""Layer 2: error indicators derived from a form, marking, refinement, and the adaptive loop."""

from gslf_uq.environment import require_stack

require_stack()
