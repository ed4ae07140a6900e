"""Measuring what a run's samples cannot show: data that a level misses, and the fields' errors."""
