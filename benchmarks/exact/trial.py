"""Running a problem as a user would, printed cures included, and scoring the answer."""

import math
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

from families import draw, family_of
from mpi4py import MPI
from problem import Table

import gslf_uq
from gslf_uq.montecarlo.errors import Stopped

_MOST_CURES = 2
_GRACE_SECONDS = 5  # for the sample in progress, which may never end
# Relative: the exact answers are no better, and a quantity that is not random has no half-width.
_ROUNDING = 1e-6


@dataclass
class Trial:
    """`errors` are those of the last run in half-widths, if it converged; above 1 is a miss."""

    seed: int
    family: str
    label: str
    converged_at_first: bool = False
    converged: bool = False
    errors: dict[str, float] = field(default_factory=dict)
    spread_errors: dict[str, float] = field(default_factory=dict)
    withheld: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    overrides: Table = field(default_factory=dict)
    raised: str | None = None
    out_of_time: bool = False
    seconds: float = 0.0


@dataclass(frozen=True)
class Score:
    problems: int
    converged_at_first: int
    converged: int
    intervals: int
    covered: int
    spread_intervals: int
    spreads_covered: int
    withheld: int
    worst: float
    raised: int
    out_of_time: int
    seconds: float


def attempt(seed: int, limit: float = 0) -> tuple[Trial, list[Table]]:
    """The trial, and the results of each of its runs. It has `limit` seconds of processor time."""
    problem, runs = draw(seed), list[Table]()
    trial = Trial(seed, family_of(seed), f"{_describe(problem.study)}: {problem.label}")
    start = time.process_time()
    try:
        with _time_limit(limit):
            _run_with_cures(problem.study, trial, runs)
    except Stopped as stop:
        if stop.signal != signal.SIGUSR1:
            raise
        trial.out_of_time = True
    except Exception as error:  # One broken problem must not cost the figures of the others.
        trial.raised = f"{type(error).__name__}: {error}"
    trial.seconds = time.process_time() - start
    if trial.converged:
        for name, exact in problem.exact.items():
            found = runs[-1]["quantities"][name]
            if found["ci"] is None:
                trial.withheld.append(name)
            else:
                trial.errors[name] = half_widths(found["mean"], found["ci"], exact)
        for name, spread in problem.spreads.items():
            for key, exact in spread.items():
                value, interval = _of_spread(runs[-1]["quantities"][name], key)
                if interval is not None:
                    trial.spread_errors[f"{name} {key}"] = half_widths(value, interval, exact)
    return trial, runs


def _of_spread(found: Table, key: str) -> tuple[float, Sequence[float] | None]:
    if key == "sigma":
        return found["standard_deviation"], found["standard_deviation_ci"]
    return found["quantiles"][key], (found["quantiles_ci"] or {}).get(key)


def half_widths(mean: float, interval: Sequence[float], exact: float) -> float:
    """The distance of the exact answer from the mean, over the half-width on that side."""
    distance = abs(exact - mean) - _ROUNDING * abs(exact)
    if distance <= 0:
        return 0.0
    half_width = interval[1] - mean if exact > mean else mean - interval[0]
    return float(distance / half_width) if half_width > 0 else math.inf


def score(trials: Sequence[Trial]) -> Score:
    errors = [error for trial in trials for error in trial.errors.values()]
    of_spreads = [error for trial in trials for error in trial.spread_errors.values()]
    return Score(
        problems=len(trials),
        converged_at_first=sum(trial.converged_at_first for trial in trials),
        converged=sum(trial.converged for trial in trials),
        intervals=len(errors),
        covered=sum(error <= 1 for error in errors),
        spread_intervals=len(of_spreads),
        spreads_covered=sum(error <= 1 for error in of_spreads),
        withheld=sum(len(trial.withheld) for trial in trials),
        worst=max(errors + of_spreads, default=0.0),
        raised=sum(trial.raised is not None for trial in trials),
        out_of_time=sum(trial.out_of_time for trial in trials),
        seconds=sum(trial.seconds for trial in trials),
    )


def _run_with_cures(study: Table, trial: Trial, runs: list[Table]) -> None:
    while True:
        runs.append(results := _run(study, trial.overrides))
        doubts = results.get("doubts", [])
        trial.causes += [doubt["cause"] for doubt in doubts]
        trial.converged = results.get("converged", True)
        trial.converged_at_first = runs[0].get("converged", True)
        cure = {key: value for doubt in doubts for key, value in doubt["settings"].items()}
        cured = trial.overrides | cure
        if trial.converged or cured == trial.overrides or len(runs) > _MOST_CURES:
            return
        trial.overrides = cured


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Ask the run to stop, and again every second, since it listens only while it samples."""
    last_call = time.process_time() + seconds + _GRACE_SECONDS

    def ask(*_: object) -> None:
        signal.raise_signal(signal.SIGUSR1)
        if time.process_time() > last_call:
            raise TimeoutError("the run did not stop when asked")

    on_stop = signal.signal(signal.SIGUSR1, lambda *_: None)
    on_alarm = signal.signal(signal.SIGPROF, ask)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, on_alarm)
        signal.signal(signal.SIGUSR1, on_stop)


def _describe(study: Table) -> str:
    table = study["estimate"]
    return f"{len(study['domain']['cells'])}D {table['estimator']} {table.get('method', 'default')}"


def _run(study: Table, overrides: Table) -> dict[str, Any]:
    # Drawing the report and writing a sample would take longer than most runs.
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("gslf_uq.study.results.write_results"),
        mock.patch("gslf_uq.study.runner.write_sample"),
    ):
        return gslf_uq.run(
            study, folder, overrides=overrides, comm=MPI.COMM_SELF, pictures=False, quiet=True
        )
