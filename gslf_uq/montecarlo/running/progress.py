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
        if self._bar is not None:
            self._draw(self._bar)
            self._bar.stop()
        elif not self._is_shown:
            self._print()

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
            self._draw(self._bar)
            self._bar.start()

    def update(self, finished: int) -> None:
        """Note the number of samples computed since the job began."""
        if finished == self._finished:
            return
        self._finished, self._is_shown = finished, False
        if self._bar is not None:
            self._draw(self._bar)
        elif (elapsed := time.monotonic() - self._start) > self._next_line:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE)
            self._print()

    def _times(self) -> tuple[float, float]:
        """The seconds so far, and those left if the job's pace tells."""
        now, left = time.monotonic(), self._todo * (1 + self.later) - self._finished
        pace = (now - self._job_start) / self._finished if self._finished else 0
        return now - self._start, pace * left

    def _state(self) -> str:
        spent, left = self._times()
        total = "" if self.later or self.is_open else f"/{self._stored + self._todo}"
        outlook = f", about {_clock(left)} left" if left and not self.is_open else ""
        return f"{self._stored + self._finished}{total} after {_clock(spent)}{outlook}"

    def _draw(self, bar: progress.Progress) -> None:
        spent, left = self._times()
        share = spent / (spent + left) if self._finished else 0
        task, state = bar.task_ids[0], self._state()
        total = None if self.is_open else 1
        bar.update(task, total=total, completed=share, description=self.label, state=state)

    def _print(self) -> None:
        self._is_shown = True
        if not self._quiet:
            print(f"{self.label}: {self._state()}", file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
