"""Each worker draws its next position from a counter on the first, so that all of them compute."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from gslf_uq.montecarlo.running.collective import wait

_NEXT, _FINISHED = 0, 1
_HALT = 2**40  # beyond any job's length, yet millions of workers can add it
_DISPLAY_SECONDS = 0.5


class Counter:
    """A worker's schedule for one job. Making and closing it are collective."""

    def __init__(
        self, comm: MPI.Intracomm, one_host: bool, total: int, show: Callable[[int], None]
    ) -> None:
        self._comm, self._total, self._show = comm, total, show
        self._holds_one = self._is_over = False
        allocate = MPI.Win.Allocate_shared if one_host else MPI.Win.Allocate
        self._window = allocate(16 if comm.rank == 0 else 0, 8, comm=comm)
        # MPICH grants any other lock only when its target next calls MPI.
        self._window.Lock_all(MPI.MODE_NOCHECK)
        if comm.rank == 0:
            for which in (_NEXT, _FINISHED):
                self._fetch(which, 0, MPI.REPLACE)
        wait(comm.Ibarrier())

    def take(self) -> int | None:
        self._show(self._fetch(_FINISHED, self._holds_one) + self._holds_one)
        position = self._fetch(_NEXT, 1)
        self._holds_one, self._is_over = position < self._total, position >= self._total
        return None if self._is_over else position

    def close(self) -> None:
        if not self._is_over:
            self._fetch(_NEXT, _HALT)
        others = self._comm.Ibarrier()
        while not wait(others, _DISPLAY_SECONDS):
            if self._comm.rank == 0:
                self._show(self._fetch(_FINISHED, 0))
        self._window.Unlock_all()
        self._window.Free()

    def _fetch(self, which: int, value: int, operation: MPI.Op = MPI.SUM) -> int:
        """Change a counter atomically, and return what it was."""
        given, found = np.array([[value], [0]], np.int64)
        self._window.Fetch_and_op(given, found, 0, which, operation)
        self._window.Flush(0)
        return int(found[0])
