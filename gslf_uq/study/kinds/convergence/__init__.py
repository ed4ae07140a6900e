"""Errors of mesh methods against a reference, and their rates."""
