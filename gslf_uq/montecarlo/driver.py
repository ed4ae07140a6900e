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
from gslf_uq.montecarlo.errors import SampleFailed, Stopped, StoreError, cannot_write
from gslf_uq.montecarlo.running.collective import agreed, on_root, sample_groups
from gslf_uq.montecarlo.running.inputs import UserCode
from gslf_uq.montecarlo.running.jobs import Batching, Job
from gslf_uq.montecarlo.running.lease import lease
from gslf_uq.montecarlo.running.manifest import SAMPLES, check_folder, write_manifest
from gslf_uq.montecarlo.running.progress import Progress
from gslf_uq.montecarlo.running.scheduling import start_schedule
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

__all__ = ["Driver", "SampleFailed", "Stopped", "StoreError", "agreed", "on_root", "sample_groups"]

VISIBILITY_SECONDS = 65.0  # NFS caches a directory for up to a minute


class Driver:
    """A run of samples in an output folder. Entering it and all its methods are collective.

    Args:
        folder: Where the samples are kept, and read back as `store`.
        identity: All that the samples depend on, as JSON data. A folder with another is refused.
        metadata: What is stored beside it.
        comm: The ranks that share the work; by default all.
        ranks_per_sample: How many consecutive ranks compute each sample together.
        quiet: Whether to hide the progress.
        user_code: If given, the folder is also refused when this code no longer gives its samples.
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
        user_code: UserCode | None = None,
    ) -> None:
        self.folder = Path(folder)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self._identity, self._metadata = identity, metadata
        self._ranks_per_sample, self._code = ranks_per_sample, user_code
        self._quiet = quiet or self.comm.rank != 0

    def __enter__(self) -> Self:
        on_root(self.comm, self._require_same_code)
        with contextlib.ExitStack() as stack:
            self._stop = stack.enter_context(StopRequest(self.comm.size == 1, self._quiet))
            # Communicators of its own keep the driver's messages apart from those of `compute`.
            self._comm = self.comm.Dup()
            stack.callback(self._comm.Free)
            group = sample_groups(self._comm, self._ranks_per_sample)
            if group.size > 1:
                stack.callback(group.Free)
            # The first ranks of the groups draw the work. The others never use this communicator.
            self._leaders = MPI.Intracomm(self._comm.Split(group.rank))
            stack.callback(self._leaders.Free)
            host = self._leaders.Split_type(MPI.COMM_TYPE_SHARED)
            self._one_host = host.size == self._leaders.size
            host.Free()
            files = self._code.files if self._code else None
            self._worker = Worker(group, SegmentWriter(self.folder / SAMPLES), self._stop, files)
            lease_name = self.on_root(lambda: self._claim_folder(stack))
            self.store = agreed(self._comm, lambda: self._open_store(lease_name))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def run(
        self, indices: Iterable[int], compute: Callable[[int], Record], label: str = ""
    ) -> None:
        """Compute and store the samples that are not yet stored.

        Args:
            indices: The samples, which are begun in this order.
            compute: `compute(index)` returns a sample's numbers and arrays by name.
            label: What the progress shows.

        Raises:
            SampleFailed: On all ranks, once the samples in progress are stored. So are `Stopped`
                and `StoreError`.
        """

        def frame(members: range, _: Indices) -> bytes:
            record = compute(members.start)
            return encode(members.start, record) if self._worker.group.rank == 0 else b""

        with self.progress(label) as progress:
            self._run(indices, lambda todo: (todo, todo + 1), frame, progress)

    def run_batches(
        self,
        indices: Iterable[int],
        batching: Batching,
        compute: Callable[[range], Columns],
        progress: Progress,
        before: int = 0,
    ) -> None:
        """Compute and store missing samples in batches. The progress starts at the count `before`.

        A batch is always computed whole, so that not even rounding depends on what else is wanted.
        """

        def frames(members: range, wanted: Indices) -> bytes:
            columns, rows = compute(members), wanted - members.start
            return encode_columns(wanted, {name: columns[name][rows] for name in columns})

        self._run(indices, batching, frames, progress, before)

    def progress(self, label: str = "") -> Progress:
        """A display, which may last for several calls of `run_batches`."""
        return Progress(label, self._quiet)

    def on_root[T](self, function: Callable[[], T]) -> T:
        """Call a function on rank 0. Every rank returns its result or raises its exception.

        Args:
            function: It takes no arguments.

        Returns:
            Its result.
        """
        result = on_root(self._comm, function)
        self._raise_if_stopped()
        return result

    def interruptibly[T](self, function: Callable[[], T]) -> T:
        """Call on rank 0 a `function` that stores no samples. A stop signal ends it at once."""
        return self.on_root(self._stop.at_once()(function))

    def _require_same_code(self) -> None:
        if self._code and check_folder(self.folder, self._identity):
            self._code.files.check(against_disk=True)
            if self._ranks_per_sample == 1:
                self._code.require_same_samples(SampleStore(self.folder))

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

    def _run(
        self,
        indices: Iterable[int],
        batching: Batching,
        compute: Frames,
        progress: Progress,
        before: int = 0,
    ) -> None:
        wanted, worker = as_indices(indices), self._worker

        def plan() -> tuple[Job, int]:
            distinct = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
            return Job.of(self.store.missing(distinct), batching), distinct.size

        def work() -> None:
            if worker.group.rank:
                return worker.follow(job, compute)
            layout = self._leaders, self._one_host, worker.group.size > 1
            schedule = start_schedule(
                *layout, self._stop, len(job), lambda k: progress.update(int(job.bounds[k]))
            )
            return worker.lead(job, compute, schedule)

        job, total = self.on_root(plan)
        if len(job):
            progress.begin(before + total - job.todo.size, job.todo.size)
            agreed(self._comm, work)
            self._raise_if_stopped()
            progress.update(job.todo.size)
            on_root(self._comm, lambda: self._check_stored(job.todo))

    def _check_stored(self, todo: Indices) -> None:
        if not _soon(lambda: self.store.holds(todo)):
            raise StoreError(
                f"samples written to {self.folder} cannot be read back on rank 0. "
                "Check the file system; the same command computes the missing ones again."
            )
        if self._code:
            self._code.files.check()

    def _raise_if_stopped(self) -> None:
        if number := self._comm.allreduce(self._stop.signal or 0, MPI.MAX):
            raise Stopped(number)


def _soon(condition: Callable[[], bool]) -> bool:
    """Whether something that another host wrote shows up here in time."""
    deadline = time.monotonic() + VISIBILITY_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
