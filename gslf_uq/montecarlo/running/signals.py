"""Turning signals into a request to stop, which the driver honours between samples."""

import atexit
import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any, Self

from gslf_uq.montecarlo.errors import Stopped

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
# One Ctrl-C may arrive twice, from the terminal and through a launcher.
_ECHO_SECONDS = 1.0
_held: set[int] = set()


def hold_early_warning() -> None:
    """From now on, keep a SIGUSR1 for the next `StopRequest`, instead of dying of it."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, lambda number, _: _held.add(number))
        atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)  # Python drops its handlers


class StopRequest:
    """A context that notes the first stop signal in `signal`, and says so unless `quiet`.

    A second Ctrl-C interrupts a process that is `alone`. One rank of several must not leave the
    others waiting; there mpirun answers a second Ctrl-C.
    """

    def __init__(self, alone: bool, quiet: bool) -> None:
        self._alone, self._quiet = alone, quiet
        self.signal: int | None = None
        self._since, self._is_at_once = 0.0, False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        if _held:
            self._note(_held.pop(), None)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Raise `Stopped` on a signal, in work that loses nothing by it."""
        self._is_at_once = True
        try:
            if self.signal is not None:
                raise Stopped(self.signal)
            yield
        finally:
            self._is_at_once = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._is_at_once:
            self.signal, self._is_at_once = number, False
            raise Stopped(number)
        is_echo = time.monotonic() - self._since <= _ECHO_SECONDS
        if self.signal is None:
            self.signal, self._since = number, time.monotonic()
            if not self._quiet:
                with contextlib.suppress(OSError):  # print() cannot be re-entered
                    os.write(2, b"\nStopping after the samples in progress.\n")
        elif number == signal.SIGINT and self._alone and not is_echo:
            raise KeyboardInterrupt
