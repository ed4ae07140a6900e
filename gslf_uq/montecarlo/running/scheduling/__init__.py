"""Handing out the positions of a list of samples over MPI. The samples themselves never travel."""

import contextlib
from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

from gslf_uq.montecarlo.running.scheduling.coordinator import Client, Coordinator
from gslf_uq.montecarlo.running.scheduling.counter import Counter
from gslf_uq.montecarlo.running.signals import StopRequest


class Schedule(Protocol):
    """The positions 0, ..., total − 1 of a job, as far as they fall to one worker."""

    def take(self) -> int | None:
        """Count the last position as finished and return the next, or None if the job is over."""

    def close(self) -> None:
        """Leave the job. If it is not over, no worker draws any more."""


class Scheduler:
    """`workers` holds the first rank of each group. Making it and starting a job are collective."""

    def __init__(self, workers: MPI.Intracomm, in_groups: bool, stop: StopRequest) -> None:
        self._workers, self._in_groups, self._stop = workers, in_groups, stop
        host = workers.Split_type(MPI.COMM_TYPE_SHARED)
        self._one_host = host.size == workers.size
        host.Free()

    def start(self, total: int, show: Callable[[int], None]) -> Schedule:
        """On the first worker, `show` hears how many positions are finished."""
        workers = self._workers
        if workers.size == 1:
            return _InOrder(total, show)
        # Across hosts, one-sided calls wait until the first rank is in MPI, as it is in a group.
        if self._one_host or self._in_groups:
            with contextlib.suppress(MPI.Exception):  # not every network offers them
                return Counter(workers, self._one_host, total, show)
        return Client(workers) if workers.rank else Coordinator(workers, self._stop, total, show)


class _InOrder:
    def __init__(self, total: int, show: Callable[[int], None]) -> None:
        self._total, self._show, self._position = total, show, -1

    def take(self) -> int | None:
        self._position += 1
        self._show(self._position)
        return self._position if self._position < self._total else None

    def close(self) -> None:
        pass
