"""Handing out the positions of a job's batches over MPI. The samples themselves never travel."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np
from mpi4py import MPI

from gslf_uq.montecarlo.running.collective import poll, wait
from gslf_uq.montecarlo.running.signals import StopRequest

#: On the first worker, this hears how many positions are finished.
type Show = Callable[[int], None]

_NEXT, _FINISHED = 0, 1  # the two counters
_BEYOND = 2**40  # any job's length, yet millions of workers can add it
_DISPLAY_SECONDS = 0.5
_BATCH_SECONDS, _REQUESTS_A_SECOND = 0.02, 20_000
_HALT = -1  # in the place of a wanted size


class Schedule(Protocol):
    """The positions 0, ..., total − 1 of a job, as far as they fall to one worker."""

    def take(self) -> int | None:
        """Count the last position as finished and return the next, or None if the job is over."""

    def close(self) -> None:
        """Leave the job. If it is not over, no worker draws any more."""


def start_schedule(
    workers: MPI.Intracomm,
    one_host: bool,
    in_groups: bool,
    stop: StopRequest,
    total: int,
    show: Show,
) -> Schedule:
    """Start a job on the `workers`, which are the first rank of each group. Collective."""
    if workers.size == 1:
        return _InOrder(total, show)
    # Across hosts, one-sided calls wait until the first rank is in MPI, as it is in a group.
    if one_host or in_groups:
        with contextlib.suppress(MPI.Exception):  # not every network offers them
            return Counter(workers, one_host, total, show)
    return Client(workers) if workers.rank else Coordinator(workers, stop, total, show)


class _InOrder:
    """The schedule of a lone worker."""

    def __init__(self, total: int, show: Show) -> None:
        self._total, self._show, self._position = total, show, -1

    def take(self) -> int | None:
        self._position += 1
        self._show(self._position)
        return self._position if self._position < self._total else None

    def close(self) -> None:
        pass


class Counter:
    """A schedule that all workers draw from a counter on the first. Collective to make or close."""

    def __init__(self, comm: MPI.Intracomm, one_host: bool, total: int, show: Show) -> None:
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
            self._fetch(_NEXT, _BEYOND)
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


def batch_seconds(workers: int) -> float:
    """How long a batch should take. A large run takes longer ones, and so asks no more often."""
    return max(_BATCH_SECONDS, workers / _REQUESTS_A_SECOND)


class Coordinator:
    """The schedule of a first rank that only hands out work, so that it answers at once."""

    def __init__(self, comm: MPI.Intracomm, stop: StopRequest, total: int, show: Show) -> None:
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
        """Serve the waiting clients. They wait if nothing is free, as work may come back."""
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
    """The schedule of a worker that asks a `Coordinator`, and gives back slow work."""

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
