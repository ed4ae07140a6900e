"""Gaussian fields given their values at some points, the holes."""
