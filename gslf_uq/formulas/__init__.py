"""Formulas of study files: parsing, evaluation, their bounds and their jumps."""
