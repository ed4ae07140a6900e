"""An equation that a user writes as a Python function."""
