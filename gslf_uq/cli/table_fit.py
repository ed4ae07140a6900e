"""`gslf-uq fit`: from a table to the results that fit.json holds. It needs no DOLFINx or MPI."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.environment import python_versions
from gslf_uq.errors import InputError
from gslf_uq.fields.fitting import Fit, fit
from gslf_uq.fields.fitting.variogram import variograms
from gslf_uq.output.plain import plain
from gslf_uq.readers.tables.measurements import Measurements, listed, read_measurements
from gslf_uq.readers.tables.places import notes_on_degrees

_COPIED = "nu sigma correlation_length angle noise mean intervals cross_validation undetermined"


def fit_table(
    path: Path,
    coordinates: Sequence[str],
    value: str,
    log: bool = False,
    nu: float | None = None,
    anisotropic: bool = False,
    decimal: str | None = None,
    skip_rows: str | None = None,
) -> dict[str, Any]:
    if not 1 <= len(coordinates) <= 3:
        raise InputError(
            f"--coordinates takes one to three columns, not {len(coordinates)}: "
            f"{', '.join(coordinates)}. Put a name that holds blanks in quotation marks."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes a point or a comma, not '{decimal}'.")
    skipped = None if skip_rows is None else _row_numbers(skip_rows)
    table = read_measurements(path, coordinates, value, log, decimal=decimal, skip_rows=skipped)
    conventions = {"decimal": decimal, "skip_rows": skipped}
    try:
        found = fit(table.points, table.values, nu, anisotropic)
    except InputError as error:
        raise InputError(f"{table.label}: {error}") from None
    order = found.used.argsort()
    points, values, rows = (
        column[found.used[order]] for column in (table.points, table.values, table.rows)
    )
    results = {key: getattr(found, key) for key in _COPIED.split()} | {
        "notes": [*table.notes, *found.notes, *_suspicions(table, found)],
        "log_likelihood": found.log_likelihood,
        "table": table.label,
        "points": len(values),
        "data": {"file": path, "coordinates": coordinates, "value": value, "log": log}
        | {key: given for key, given in conventions.items() if given is not None},
        "versions": python_versions(),
        "variograms": variograms(points, values, found),
        "measurements": {
            "rows": rows,
            "points": points,
            "values": values,
            "predictions": found.predictions[order],
            "prediction_deviations": found.prediction_deviations[order],
        },
    }
    return plain(results)


def _row_numbers(text: str) -> list[int]:
    try:
        return [] if text == "none" else [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--skip-rows takes numbers such as 12,13, or none, not '{text}'."
        ) from None


def _suspicions(table: Measurements, found: Fit) -> Iterator[str]:
    """Notes on rows that look like slips."""
    points, rows = table.points[found.used], table.rows[found.used]
    scores = np.abs(table.values[found.used] - found.predictions) / found.prediction_deviations
    # One sound table in a hundred has such a value.
    if (stray := scores > -special.ndtri(0.005 / len(scores))).any():
        worst = rows[scores.argmax()]
        others = sorted({*rows[stray]} - {worst})
        yield (
            f"{table.label}, row {worst}: the value lies {scores.max():.1f} standard deviations "
            "from what the other places predict. Check it, since one wrong value can spoil the fit."
        ) + (f" Check also {listed(others)}." if others else "")
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = np.quantile(distances, 0.9, method="lower")
    if usual > 0 and (remote := distances > 30 * usual).any():
        yield (
            f"{table.label}, {listed(sorted(rows[remote]))}: the place lies far from all the "
            "others. Check its coordinates and their unit."
        )
    yield from notes_on_degrees(table)
    if table.other and not table.other.is_unusual:
        yield table.other.note
