"""Collective steps in which an error reaches every rank, and waiting ranks sleep."""

import math
import pickle
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from gslf_uq.errors import InputError

_SPIN_SECONDS = 5e-4
_LONGEST_NAP = 0.02


def wait(request: MPI.Request, timeout: float = math.inf) -> bool:
    """Wait without the busy loop of a blocking MPI call. False if the time ran out."""
    return poll(request.Test, timeout)


def poll(test: Callable[[], bool], timeout: float = math.inf) -> bool:
    """Wait until `test` holds, sleeping ever longer. False if the time ran out."""
    start = time.monotonic()
    # Each test advances a collective by one step at most.
    while not any(test() for _ in range(8)):
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 20, _LONGEST_NAP))
    return True


def on_root[T](comm: MPI.Intracomm, function: Callable[[], T]) -> T:
    """Call `function` on rank 0. Every rank returns its result or raises its exception."""
    if comm.size == 1:
        return function()
    results: list[T] = []

    def call() -> bytes:
        if comm.rank != 0:
            return b""
        results.append(function())
        return pickle.dumps(results[0])

    pickled = comm.bcast(agreed(comm, call))
    return results[0] if results else pickle.loads(pickled)


def agreed[T](comm: MPI.Intracomm, function: Callable[[], T]) -> T:
    """Call `function` on every rank. If any raised, all raise the exception of the lowest."""
    if comm.size == 1:
        return function()
    error = None
    try:
        result = function()
    except BaseException as raised:
        error = raised
    wait(comm.Ibarrier())
    raise_together(comm, error)
    return result


def raise_together(comm: MPI.Intracomm, error: BaseException | None) -> None:
    """Raise on every rank the error of the lowest rank that has one."""
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    if first == comm.size:
        return
    if error is not None and comm.rank == first:
        comm.bcast(_portable(error, first), first)
        raise error
    raise comm.bcast(None, first)


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy of an error that survives pickling, if need be as its nearest base class that does."""
    copy: BaseException = RuntimeError(str(error))
    for kind in (None, *type(error).__mro__[:-1]):
        try:
            candidate = pickle.loads(pickle.dumps(error if kind is None else kind(str(error))))
        except Exception:
            continue
        if isinstance(candidate, BaseException) and str(candidate) == str(error):
            copy = candidate
            break
    copy.add_note(f"Raised on rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy


def sample_groups(comm: MPI.Intracomm, ranks_per_sample: int) -> MPI.Intracomm:
    """Split ranks into groups that compute a sample together, as `Driver` does. Collective.

    Args:
        comm: All the ranks.
        ranks_per_sample: The size of a group of consecutive ranks.

    Returns:
        The communicator of this rank's group.
    """
    if ranks_per_sample < 1 or comm.size % ranks_per_sample:
        raise InputError(
            f"the ranks per sample ({ranks_per_sample}) must divide the number of ranks "
            f"({comm.size}). Change either."
        )
    if ranks_per_sample == 1:
        return MPI.COMM_SELF
    return MPI.Intracomm(comm.Split(comm.rank // ranks_per_sample, comm.rank))
