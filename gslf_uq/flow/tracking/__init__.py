"""Particles in a conservative reconstruction of the flux."""
