"""Layer 2: error indicators derived from a form, marking, refinement, and the adaptive loop."""
