"""The ways in which a run ends early. After each, the same run resumes."""

import signal

from gslf_uq.errors import SampleError


class SampleFailed(SampleError):
    """The error of sample `index`. `reason` is its message, and `trace` its traceback as text."""

    def __init__(self, index: int, reason: str, trace: str = "") -> None:
        super().__init__(index, reason, trace)
        self.index, self.reason, self.trace = index, reason, trace

    def __str__(self) -> str:
        return f"sample {self.index} failed: {self.reason}"


class StoreError(SampleError):
    """The error when samples cannot be written or read back, as on a full disk."""


class Stopped(RuntimeError):
    """The run was asked to stop by the signal with number `signal`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = number

    def __str__(self) -> str:
        name = signal.Signals(self.signal).name
        return f"stopped by {name}. The finished samples are kept; the same command resumes."


def cannot_write(error: OSError, place: object) -> StoreError:
    """The error for a failed write."""
    return StoreError(
        f"cannot write to {place}: {error.strerror or error}. The finished samples are kept; "
        "once there is room on the disk and in your quota, the same command resumes."
    )
