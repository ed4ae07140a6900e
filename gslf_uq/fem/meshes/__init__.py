"""Simplex meshes: the domain, refinement, cutting, and copies side by side."""
