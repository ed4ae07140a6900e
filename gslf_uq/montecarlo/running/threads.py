"""One BLAS and OpenMP thread per rank, since the ranks already fill the cores."""

import contextlib
import os

from threadpoolctl import threadpool_limits

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads() -> contextlib.ExitStack:
    """Limit the threads from now on, unless the environment sets their number.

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
