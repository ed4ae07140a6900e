"""Posteriors and rare events: one plan, and for each its course and its results."""
