"""The kinds of study. Each has a plan of its samples, and results from the stored ones."""
