"""Seeds, the driver, the store and estimators. It knows nothing of studies.

Reading a store and making statistics need no MPI.
"""
