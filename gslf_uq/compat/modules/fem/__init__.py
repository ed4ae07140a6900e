"""The released package of the finite elements."""
