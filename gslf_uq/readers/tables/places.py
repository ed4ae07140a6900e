"""Checks of a table's places against a domain: units, order of the axes, and degrees."""

import re

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.readers.tables.measurements import Measurements, listed

_HUDDLED, _SPREAD_OUT = 0.005, 0.05  # of the domain's size
_METRES_PER_DEGREE = 111e3
_DEGREES = re.compile(r"(?<![a-z])(lat|lon|lng|latitude|longitude)(?![a-z])", re.IGNORECASE)
_PROJECT = "Project them first, to UTM for example."
_MISTAKES = (
    (lambda x: x * 1000, "They would fit it if they were in kilometres and it in metres."),
    (lambda x: x / 1000, "They would fit it if they were in metres and it in kilometres."),
    (lambda x: x[:, [1, 0, 2][: x.shape[1]]], "They would fit it with their first two exchanged."),
)


def notes_on_degrees(table: Measurements) -> list[str]:
    if any(map(_DEGREES.search, table.coordinates)) and np.abs(table.points[:, :2]).max() <= 360:
        return [f"The coordinates look like degrees, but are taken as lengths. {_PROJECT}"]
    return []


def far_outside(points: Floats, box: Floats) -> Mask:
    """The points that lie farther from the box than it is long."""
    return np.linalg.norm(points - points.clip(*box), axis=1) > np.ptp(box, axis=0).max()


def notes_on_places(table: Measurements, box: Floats) -> list[str]:
    """Sentences on where the rows lie. Places in the wrong units or order are refused."""

    def inside(points: Floats) -> float:
        slack = 1e-6 * np.ptp(box, axis=0)
        return float((np.abs(points - points.clip(*box)) <= slack).all(axis=1).mean())

    def fits(points: Floats) -> bool:
        return inside(points) > 0.5 and _span(points, box) > _SPREAD_OUT

    points, label = table.points, table.label
    where = (
        f"they lie between {points.min(axis=0).tolist()} and {points.max(axis=0).tolist()}, and "
        f"the domain between {box[0].tolist()} and {box[1].tolist()}."
    )
    if table.other and not fits(points) and fits(table.other.points):
        raise InputError(f"{table.other.doubt} Only the second fits the domain. {table.other.cure}")
    if _are_degrees(table, box, inside(points)):
        raise InputError(
            f"{label}: the coordinates look like degrees, but the domain is not in degrees: "
            f"{where} {_PROJECT}"
        )
    notes = notes_on_degrees(table)
    hint = next((text for change, text in _MISTAKES[: len(box.T) + 1] if fits(change(points))), "")
    if not inside(points):
        cause = f"all holes lie outside the domain: {where}"
        if hint:
            raise InputError(
                f"{label}: {cause} {hint} Give the coordinates as the domain has them."
            )
        notes.append(f"{cause} Check the units and the order of the coordinates.")
    elif hint and inside(points) <= 0.5:
        notes.append(f"most holes lie outside the domain: {where} {hint}")
    elif hint and fits(points * 1000) and _span(points, box) < _HUDDLED:
        notes.append(f"all holes huddle in one corner of the domain: {where} {hint}")
    notes = [f"{label}: {note}" for note in notes]
    if inside(points) and (far := far_outside(points, box)).any():
        rows = listed(table.rows[far].tolist())
        notes.append(f"{label}, {rows}: far outside the domain. Check the coordinates.")
    return notes


def _span(points: Floats, box: Floats) -> float:
    return float(np.max(np.ptp(points, axis=0) / np.ptp(box, axis=0)))


def _are_degrees(table: Measurements, box: Floats, share_inside: float) -> bool:
    """Whether places are degrees: by their names, or as a speck that in metres fills the domain."""
    points, box = table.points[:, :2], box[:, :2]
    span = _span(points, box)
    if notes_on_degrees(table):
        return not share_inside or 0 < span < _HUDDLED or (not span and np.abs(box).max() > 360)
    # Piezometers around a well at the origin are a speck too, but no farther from it than apart.
    is_on_globe = 10 * np.ptp(points, axis=0).max() < np.abs(points).max() <= 360
    is_several = points.shape[1] == 2 and len(np.unique(points, axis=0)) > 2
    return bool(is_several and is_on_globe and 0.01 < span * _METRES_PER_DEGREE < 5)
