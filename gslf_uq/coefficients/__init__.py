"""Layer 1: a sample of a random field on a DOLFINx space, and meshes fitted to its jumps."""
