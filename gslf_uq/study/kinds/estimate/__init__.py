"""Means and distributions of quantities."""
