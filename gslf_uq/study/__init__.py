"""The study file, and one module per kind of study."""
