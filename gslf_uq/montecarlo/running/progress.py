"""Progress on standard error: a bar on a terminal, an occasional line in a log."""

import datetime
import sys
import time
from typing import Self

from rich import progress
from rich.console import Console

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE = 60.0


class Progress:
    """Shows how many of `total` samples exist, `stored` of them from before."""

    def __init__(self, label: str, stored: int, total: int, quiet: bool) -> None:
        self._label = label or "samples"
        self._stored, self._total, self._quiet = stored, total, quiet
        self._finished = 0
        self._start = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._shown = 0
        self._bar: progress.Progress | None = None

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TextColumn("{task.fields[times]}"),
                console=Console(stderr=True),
                refresh_per_second=2,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(
                self._label, total=self._total, completed=self._stored, times=""
            )
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        elif self._shown != self._finished:
            self._print()

    def update(self, finished: int) -> None:
        """Note the number of samples computed since the start."""
        if finished == self._finished:
            return
        self._finished = finished
        if self._bar is not None:
            self._bar.update(self._task, completed=self._stored + finished, times=self._times())
        elif (elapsed := time.monotonic() - self._start) > self._next_line:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE)
            self._print()

    def _times(self) -> str:
        if not self._finished:
            return ""
        elapsed = time.monotonic() - self._start
        left = self._total - self._stored - self._finished
        outlook = f", about {_clock(elapsed * left / self._finished)} left" if left else ""
        return f"after {_clock(elapsed)}{outlook}"

    def _print(self) -> None:
        self._shown = self._finished
        if not self._quiet:
            count = f"{self._stored + self._finished}/{self._total}"
            print(f"{self._label}: {count} {self._times()}", file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
