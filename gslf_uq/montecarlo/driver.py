"""Computing samples on all ranks, so that any interruption loses only those in progress."""

import contextlib
import os
import socket
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.errors import NO_ROOM, InputError
from gslf_uq.montecarlo.errors import Stopped, StoreError, cannot_write
from gslf_uq.montecarlo.running.collective import agreed, on_root, sample_groups
from gslf_uq.montecarlo.running.jobs import Batching, Job, one_by_one
from gslf_uq.montecarlo.running.lease import lease
from gslf_uq.montecarlo.running.manifest import SAMPLES, check_folder, write_manifest
from gslf_uq.montecarlo.running.progress import Progress
from gslf_uq.montecarlo.running.scheduling import Scheduler
from gslf_uq.montecarlo.running.segment import (
    Columns,
    Record,
    SegmentWriter,
    encode,
    encode_columns,
)
from gslf_uq.montecarlo.running.signals import StopRequest
from gslf_uq.montecarlo.running.worker import Frames, Worker
from gslf_uq.montecarlo.store import SampleStore, as_indices

VISIBILITY_SECONDS = 65.0  # NFS caches a directory for up to a minute


class Driver:
    """A run in the output folder `folder`. Entering it and all its methods are collective.

    `identity` is all that the samples depend on; a folder with another is refused. `metadata` is
    stored beside it. Groups of `ranks_per_sample` consecutive ranks, as `sample_groups` forms them,
    compute each sample together. A rank calls `before_storing` whenever it has samples to store.
    """

    store: SampleStore

    def __init__(
        self,
        folder: str | os.PathLike[str],
        identity: Mapping[str, Any],
        metadata: Mapping[str, Any],
        comm: MPI.Intracomm | None = None,
        ranks_per_sample: int = 1,
        *,
        quiet: bool = False,
        before_storing: Callable[[], None] = lambda: None,
    ) -> None:
        self.folder = Path(folder)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self._identity, self._metadata = identity, metadata
        self._ranks_per_sample, self._before_storing = ranks_per_sample, before_storing
        self._quiet = quiet or self.comm.rank != 0

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._stop = stack.enter_context(StopRequest(self.comm.size == 1, self._quiet))
            # Communicators of its own keep the driver's messages apart from those of `compute`.
            self._comm = self.comm.Dup()
            stack.callback(self._comm.Free)
            group = sample_groups(self._comm, self._ranks_per_sample)
            if group.size > 1:
                stack.callback(group.Free)
            writer = SegmentWriter(self.folder / SAMPLES)
            self._worker = Worker(group, writer, self._stop, self._before_storing)
            lease_name = self.on_root(lambda: self._claim_folder(stack))
            self.store = agreed(self._comm, lambda: self._open_store(lease_name))
            self._scheduler = self._open_scheduler(stack)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def run(
        self, indices: Iterable[int], compute: Callable[[int], Record], label: str = ""
    ) -> None:
        """Store `compute(index)` for each index not yet stored, beginning in the order given.

        Raises `SampleFailed`, `Stopped` or `StoreError` on all ranks once the samples in progress
        are stored.
        """

        def frame(members: range, _: Indices) -> bytes:
            record = compute(members.start)
            return encode(members.start, record) if self._worker.group.rank == 0 else b""

        with self.progress(label) as progress:
            self._run(as_indices(indices), one_by_one, frame, progress)

    def run_batches(
        self,
        indices: Iterable[int],
        batching: Batching,
        compute: Callable[[range], Columns],
        progress: Progress,
        before: int = 0,
    ) -> None:
        """As `run`, for a function of a batch. The progress also counts so many samples `before`.

        A batch is always computed whole, so that not even rounding depends on what else is wanted.
        """

        def frames(members: range, wanted: Indices) -> bytes:
            columns = {
                name: rows[wanted - members.start] for name, rows in compute(members).items()
            }
            return encode_columns(wanted, columns)

        self._run(as_indices(indices), batching, frames, progress, before)

    def progress(self, label: str = "") -> Progress:
        """A display, which may last for several calls of `run_batches`."""
        return Progress(label, self._quiet)

    def on_root[T](self, function: Callable[[], T]) -> T:
        """Call `function` on rank 0. Every rank returns its result or raises its exception."""
        result = on_root(self._comm, function)
        self._raise_if_stopped()
        return result

    def interruptibly[T](self, function: Callable[[], T]) -> T:
        """As `on_root`, for work that stores no samples. A stop signal ends it at once."""
        return self.on_root(self._stop.at_once()(function))

    def _claim_folder(self, stack: contextlib.ExitStack) -> str:
        try:
            check_folder(self.folder, self._identity)
            (self.folder / SAMPLES).mkdir(parents=True, exist_ok=True)
            held = stack.enter_context(lease(self.folder / SAMPLES))
            check_folder(self.folder, self._identity)  # another run may have come in between
            write_manifest(self.folder, self._identity, self._metadata)
        except OSError as error:
            if error.errno in NO_ROOM:
                raise cannot_write(error, self.folder) from error
            raise InputError(
                f"cannot use {self.folder}: {error.strerror}. Choose another output folder."
            ) from error
        return held.name

    def _open_store(self, lease_name: str) -> SampleStore:
        if not _soon((self.folder / SAMPLES / lease_name).exists):
            raise InputError(
                f"{socket.gethostname()} does not see the same {self.folder} as rank 0. "
                "Choose an output folder on a file system that all hosts share."
            )
        return SampleStore(self.folder)

    def _open_scheduler(self, stack: contextlib.ExitStack) -> Scheduler | None:
        """None for a rank that follows the first of its group."""
        group = self._worker.group
        leaders = MPI.Intracomm(self._comm.Split(0 if group.rank == 0 else MPI.UNDEFINED))
        if group.rank:
            return None
        stack.callback(leaders.Free)
        return Scheduler(leaders, group.size > 1, self._stop)

    def _run(
        self,
        wanted: Indices,
        batching: Batching,
        compute: Frames,
        progress: Progress,
        before: int = 0,
    ) -> None:
        job, total = self.on_root(lambda: self._missing(wanted, batching))
        if not len(job):
            return
        progress.begin(before + total - job.todo.size, job.todo.size)
        agreed(self._comm, lambda: self._work(job, compute, progress))
        self._raise_if_stopped()
        progress.update(job.todo.size)
        on_root(self._comm, lambda: self._await_records(job.todo))

    def _missing(self, wanted: Indices, batching: Batching) -> tuple[Job, int]:
        wanted = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
        return Job.of(wanted[~self.store.holds(wanted)], batching), wanted.size

    def _work(self, job: Job, compute: Frames, progress: Progress) -> None:
        def show(batches: int) -> None:
            progress.update(int(job.bounds[batches]))

        if self._scheduler is None:
            self._worker.follow(job, compute)
        else:
            self._worker.lead(job, compute, self._scheduler.start(len(job), show))

    def _raise_if_stopped(self) -> None:
        if number := self._comm.allreduce(self._stop.signal or 0, MPI.MAX):
            raise Stopped(number)

    def _await_records(self, todo: Indices) -> None:
        if not _soon(lambda: bool(self.store.holds(todo).all())):
            raise StoreError(
                f"samples written to {self.folder} cannot be read back on rank 0. "
                "Check the file system; the same command computes the missing ones again."
            )


def _soon(condition: Callable[[], bool]) -> bool:
    """Whether something that another host wrote shows up here in time."""
    deadline = time.monotonic() + VISIBILITY_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
