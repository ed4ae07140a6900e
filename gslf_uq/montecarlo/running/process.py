"""Settings of a rank's process that make samples fast: its threads and its memory."""

import contextlib
import ctypes
import os

from threadpoolctl import threadpool_limits

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads() -> contextlib.ExitStack:
    """Use one BLAS thread, as the ranks fill the cores, unless the environment sets a number.

    Used as a context manager, it lifts the limit at the end.
    """
    undo = contextlib.ExitStack()
    if not any(map(os.environ.get, _VARIABLES)):
        undo.enter_context(threadpool_limits(limits=1))
        # threadpoolctl reaches only the libraries loaded so far; later ones read these.
        for variable in _VARIABLES:
            os.environ[variable] = "1"
            undo.callback(os.environ.pop, variable, None)
    return undo


def keep_freed_memory() -> None:
    """Stop glibc from returning large blocks to the system, only to fault them in again."""
    with contextlib.suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
