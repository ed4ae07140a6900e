"""The loop in which a group of ranks, often of one rank, computes and stores samples."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.errors import InputError, SampleError
from gslf_uq.montecarlo.errors import SampleFailed, Stopped
from gslf_uq.montecarlo.running.collective import raise_together, wait
from gslf_uq.montecarlo.running.inputs import InputFiles
from gslf_uq.montecarlo.running.jobs import Job
from gslf_uq.montecarlo.running.scheduling import Schedule
from gslf_uq.montecarlo.running.segment import SegmentWriter
from gslf_uq.montecarlo.running.signals import StopRequest

GROUP_PATIENCE = 10.0  # seconds that a failed rank waits for the rest of its group
_NO_MORE = -1

#: Computes the members of a batch, and gives the frames of the wanted ones.
type Frames = Callable[[range, Indices], bytes]


@dataclass
class Worker:
    """A group of ranks. Its first rank draws the work and stores the records.

    A group of several ranks takes no batches.
    """

    group: MPI.Intracomm
    writer: SegmentWriter
    stop: StopRequest
    files: InputFiles | None

    def lead(self, job: Job, compute: Frames, schedule: Schedule) -> None:
        """Work as the group's first rank until the job is over or halted."""
        try:
            while self.stop.signal is None and (position := schedule.take()) is not None:
                self._announce(position)
                for frames, signalled in self._batch(*job.batch(position), compute):
                    if self.files:
                        self.files.store()
                    self.writer.append(frames)
                    if signalled:
                        return
        finally:
            self._announce(_NO_MORE)
            try:
                self.writer.flush()
            finally:
                schedule.close()

    def follow(self, job: Job, compute: Frames) -> None:
        """Work as one of the group's other ranks."""
        try:
            while (position := self._announce()) != _NO_MORE:
                self._alone(job.batch(position)[0].start, compute)
        except (SampleFailed, Stopped):
            self._announce()
            raise

    def _announce(self, position: int = _NO_MORE) -> int:
        if self.group.size == 1:
            return position
        message = np.array([position], np.int64)
        wait(self.group.Ibcast(message))
        return int(message[0])

    def _batch(
        self, members: range, wanted: Indices, compute: Frames
    ) -> Iterator[tuple[bytes, bool]]:
        """The frames of a batch. If it fails, each sample is tried alone, to find the culprit."""
        if len(members) > 1:
            try:
                frames = compute(members, wanted)
            except (Exception, KeyboardInterrupt):
                if self.stop.signal is not None:
                    return
            else:
                yield frames, False
                return
        for index in wanted.tolist():
            frame, signalled = self._alone(index, compute)
            yield frame, signalled or self.stop.signal is not None

    def _alone(self, index: int, compute: Frames) -> tuple[bytes, bool]:
        """The sample's frame, and whether a rank of the group was signalled to stop."""
        frame = b""
        failure: SampleFailed | Stopped | None = None
        try:
            frame = compute(range(index, index + 1), np.array([index]))
        except BaseException as error:
            is_worded = isinstance(error, InputError | SampleError)
            reason = str(error) if is_worded else f"{type(error).__name__}: {error}"
            failure = SampleFailed(index, reason.removesuffix(": "), traceback.format_exc())
            if self.stop.signal is not None:  # the signal is the likelier cause
                failure = Stopped(self.stop.signal)
            failure.__cause__ = error
        if self.group.size == 1:
            if failure is not None:
                raise failure
            return frame, False
        flags = np.array([failure is not None, self.stop.signal is not None], np.int32)
        request = self.group.Iallreduce(MPI.IN_PLACE, flags, MPI.MAX)
        if failure is None:
            wait(request)
        elif not wait(request, GROUP_PATIENCE):
            self._abort(failure)
        if flags[0]:
            raise_together(self.group, failure)
        return frame, bool(flags[1])

    def _abort(self, failure: Exception) -> None:
        """End the whole run, as the group is stuck in a collective call that MPI cannot leave."""
        print(
            f"{failure}\nThe other ranks of its group still wait for this one, so the run is "
            "aborted. The finished samples are kept.",
            file=sys.stderr,
            flush=True,
        )
        time.sleep(0.2)  # for the launcher to pass the message on
        MPI.COMM_WORLD.Abort(1)
