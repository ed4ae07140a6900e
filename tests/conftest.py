import gc
import os

# The workers fill the cores, and threads that wait for each other would then spin.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

# mpi4py must load the MPI library before any test imports DOLFINx.
from mpi4py import MPI  # noqa: F401


def pytest_collection_finish():
    # All that is imported by now lasts, and each full collection would search it again.
    gc.freeze()
