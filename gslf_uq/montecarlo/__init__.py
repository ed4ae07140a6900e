"""Seeds, scheduling, the sample store and estimators. Nothing here knows of PDEs.

Only `driver` and `collective` start MPI when imported.
"""
