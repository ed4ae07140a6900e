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
    """One display for a run, which may consist of several jobs.

    Attributes:
        label: What is shown before the count.
        later: The work that is expected after the next job, as a multiple of that job's.
        is_open: Whether it is unknown how much work is left.
    """

    def __init__(self, label: str, quiet: bool) -> None:
        self.label, self.later, self._quiet = label or "samples", 0.0, quiet
        self.is_open = False
        self._stored = self._todo = self._finished = 0
        self._start = self._job_start = time.monotonic()
        self._next_line, self._is_shown = _FIRST_LINE_SECONDS, True
        self._bar: progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._is_shown or self._bar is not None:
            self._show()
        if self._bar is not None:
            self._bar.stop()

    def begin(self, stored: int, todo: int) -> None:
        """Start a job that adds `todo` samples to those that are `stored`."""
        self._stored, self._todo, self._finished = stored, todo, 0
        self._job_start = time.monotonic()
        if self._bar is None and not self._quiet and sys.stderr.isatty():
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=None),
                progress.TextColumn("{task.fields[state]}"),
                console=Console(stderr=True),
                refresh_per_second=2,
                redirect_stdout=False,
            )
            self._bar.add_task("", total=None, state="")
            self._show()
            self._bar.start()

    def update(self, finished: int) -> None:
        """Note the number of samples computed since the job began."""
        if finished == self._finished:
            return
        self._finished, self._is_shown = finished, False
        elapsed = time.monotonic() - self._start
        if self._bar is not None or elapsed > self._next_line:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE)
            self._show()

    def _show(self) -> None:
        now, finished, self._is_shown = time.monotonic(), self._finished, True
        spent, pace = now - self._start, (now - self._job_start) / finished if finished else 0
        left = pace * (self._todo * (1 + self.later) - finished)
        total = "" if self.later or self.is_open else f"/{self._stored + self._todo}"
        outlook = f", about {_clock(left)} left" if left and not self.is_open else ""
        state = f"{self._stored + finished}{total} after {_clock(spent)}{outlook}"
        if (bar := self._bar) is not None:
            share, whole = spent / (spent + left) if finished else 0, None if self.is_open else 1
            task = bar.task_ids[0]
            bar.update(task, total=whole, completed=share, description=self.label, state=state)
        elif not self._quiet:
            print(f"{self.label}: {state}", file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
