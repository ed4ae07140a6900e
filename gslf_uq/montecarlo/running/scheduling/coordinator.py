"""Across hosts, the first rank only hands out batches, so that no long solve delays an answer."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from gslf_uq.montecarlo.running.collective import poll, wait
from gslf_uq.montecarlo.running.signals import StopRequest

_BATCH_SECONDS, _REQUESTS_A_SECOND = 0.02, 20_000
_HALT = -1  # in the place of a wanted size


def batch_seconds(workers: int) -> float:
    """How long a batch should take. A large run takes longer ones, and so asks no more often."""
    return max(_BATCH_SECONDS, workers / _REQUESTS_A_SECOND)


class Coordinator:
    """The schedule of the first rank: it serves the others, and takes nothing itself."""

    def __init__(
        self, comm: MPI.Intracomm, stop: StopRequest, total: int, show: Callable[[int], None]
    ) -> None:
        self._comm, self._stop, self._show = comm, stop, show
        self._free, self._left = [range(total)], total
        self._clients, self._waiting = comm.size - 1, deque[tuple[int, int]]()
        self._is_halted, self._finished = False, 0

    def take(self) -> None:
        request, status = np.empty(4, np.int64), MPI.Status()
        while self._clients:
            # With a receive from any source, MPICH hangs on requests from its host and another.
            poll(lambda: self._comm.Iprobe(status=status))
            self._comm.Recv(request, status.source)
            finished, start, stop, wanted = request.tolist()
            self._finished += finished
            self._is_halted |= wanted == _HALT or self._stop.signal is not None
            if start < stop:
                self._free.append(range(start, stop))
                self._left += stop - start
            self._waiting.append((status.source, wanted))
            self._answer()
            self._show(self._finished)

    def close(self) -> None:
        self._is_halted = True
        self.take()

    def _answer(self) -> None:
        """A client for whom nothing is free waits, as another may yet give a batch back."""
        while self._waiting:
            is_over = self._is_halted or (not self._left and len(self._waiting) == self._clients)
            if not (is_over or self._left):
                return
            client, wanted = self._waiting.popleft()
            batch = range(0) if is_over else self._batch(wanted)
            self._clients -= is_over
            self._comm.Send(np.array([batch.start, batch.stop], np.int64), client)

    def _batch(self, wanted: int) -> range:
        # Batches shrink towards the end, so that the clients finish together.
        size, free = max(1, min(wanted, self._left // (4 * self._clients))), self._free.pop()
        if free[size:]:
            self._free.append(free[size:])
        self._left -= len(free[:size])
        return free[:size]


class Client:
    """The schedule of any other worker. A batch that turns out slow is given back."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._seconds = comm, batch_seconds(comm.size)
        self._batch, self._begun, self._granted = range(0), 0, 0.0
        self._is_dismissed = False

    def take(self) -> int | None:
        spent = time.monotonic() - self._granted
        if self._begun == len(self._batch) or spent > 2 * self._seconds:
            fitting = int(self._begun * self._seconds / max(spent, 1e-9))
            self.renew(min(fitting, 2 * self._begun))
        if self._is_dismissed:
            return None
        self._begun += 1
        return self._batch[self._begun - 1]

    def close(self) -> None:
        if not self._is_dismissed:
            self.renew(_HALT)

    def renew(self, wanted: int) -> None:
        """Report on the last batch, and wait for the next. An empty one ends the job."""
        rest, grant = self._batch[self._begun :], np.empty(2, np.int64)
        self._comm.Send(np.array([self._begun, rest.start, rest.stop, wanted], np.int64), 0)
        wait(self._comm.Irecv(grant, 0))
        self._batch, self._begun, self._granted = range(*grant.tolist()), 0, time.monotonic()
        self._is_dismissed = not self._batch
