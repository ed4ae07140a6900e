"""Posteriors and rare events: their plans and their results."""
