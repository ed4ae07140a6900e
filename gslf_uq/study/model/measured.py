"""The measurements of a study's fields, checked against its domain and its models."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.reach import extent_of, within_reach
from gslf_uq.fields.gaussian.field import ConditionedField, GaussianField
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.jump_field import JumpField
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.study.file.data_table import DataTable
from gslf_uq.study.file.description import digest
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.tables import Measurements, read_measurements

# Standard deviations between a value and what the other rows predict.
_SUSPECT, _ABSURD = 5, 12
_HUDDLED = 0.005  # of the domain's size
_SPREAD_OUT = 0.05
_MISTAKES = (
    (lambda x: x * 1000, "They would fit it if they were in kilometres and it in metres."),
    (lambda x: x / 1000, "They would fit it if they were in metres and it in kilometres."),
    (lambda x: x[:, [1, 0, 2][: x.shape[1]]], "They would fit it with their first two exchanged."),
)


@dataclass(eq=False)
class Measured:
    """One field's table. `identity` has its content, but not the names of file and columns."""

    holes: Holes
    label: str
    box: Floats
    identity: dict[str, Any]
    notes: list[str]
    seed: np.random.SeedSequence
    _made: dict[Any, Any] = field(default_factory=dict)

    def gaussian(self, prior: GaussianField) -> ConditionedField:
        if None not in self._made:
            with blaming(self.label):
                self._made[None] = made = prior.given(self.holes)
                self._note_the_far(prior)
                self._judge(made)
        return self._made[None]

    def jumping(self, prior: JumpField, particles: int | None) -> JumpField:
        if (key := (getattr(prior, "step", None), particles)) not in self._made:
            with blaming(self.label):
                if isinstance(prior, GSLF):  # a far hole still tells of the Lévy path
                    within_reach(prior.gaussian.model, self.holes, Box(self.box))
                elif not self._made:
                    self._note_the_far(prior.gaussian)
                self._made = {key: prior.given(self.holes, particles, self.seed)}
        return self._made[key]

    def _note_the_far(self, prior: GaussianField) -> None:
        if (far := ~within_reach(prior.model, self.holes, Box(self.box))).any():
            self.notes.append(
                f"{self.label}, {self.holes.named(far)}: too far from the domain to tell of it."
            )

    def _judge(self, conditioned: ConditionedField) -> None:
        """A Gaussian field can take any value, but a result that rests on such luck is wrong."""
        kriging = conditioned.kriging
        holes, scores = kriging.holes, np.abs(kriging.scores)
        worst = kriging.contradiction(int(scores.argmax()))
        cure = "Check the value, the units, log and noise, or fit the field with `gslf-uq fit`."
        if scores.max() > _ABSURD:
            raise InputError(
                f"{holes.named(scores > _ABSURD)}: the field cannot have these values. "
                f"{worst} {cure}"
            )
        if scores.max() > _SUSPECT:
            self.notes.append(
                f"{self.label}, {holes.named(scores > _SUSPECT)}: the model hardly allows these "
                f"values. {worst} {cure}"
            )
        elif (size := np.sqrt(np.mean(scores**2))) > 1.5 + 4 / len(holes) ** 0.5:
            self.notes.append(
                f"{self.label}: the values depart from what the other rows predict {size:.2g} "
                "times as far as the model allows, so it understates the uncertainty. Fit the "
                "field with `gslf-uq fit`."
            )


def read_measured(file: StudyFile, box: Floats) -> dict[str, Measured]:
    found = {}
    for name, table in file.study.fields.items():
        if data := getattr(table, "data", None):
            with blaming(f"fields.{name}.data"):
                found[name] = _read(
                    file, data, box, stream(file.study.seed, 0, f"{name}/particles")
                )
    return found


def table_path(file: StudyFile, name: str, coordinates: Sequence[str], dimension: int) -> Path:
    """Of a table that a study names, with a column for each axis."""
    if len(coordinates) != dimension:
        raise InputError(
            f"coordinates must name a column for each of the domain's {dimension} axes, not "
            f"{list(coordinates)}."
        )
    return file.folder / name.replace("\\", "/")


def _read(file: StudyFile, data: DataTable, box: Floats, seed: np.random.SeedSequence) -> Measured:
    names = getattr(data, "names", None)
    path = table_path(file, data.file, data.coordinates, box.shape[1])
    table = read_measurements(path, data.coordinates, data.value, data.log, names is not None)
    values = table.values if names is None else _by_name(table, names)
    holes = Holes(table.points, values, np.full(len(values), data.noise), table.rows)
    with blaming(table.label):
        notes = [f"{table.label}: {note}" for note in _of_places(holes, Box(box))]
    identity = {"content": digest(holes.points, holes.values), "noise": data.noise}
    if particles := getattr(data, "particles", None):
        identity["particles"] = particles
    return Measured(holes, table.label, box, identity, [*table.notes, *notes], seed)


def _by_name(table: Measurements, names: dict[str, float]) -> Floats:
    known = {name.strip().casefold(): value for name, value in names.items()}
    for row, word in zip(table.rows, table.values.tolist(), strict=True):
        if word.strip().casefold() not in known:
            raise InputError(f"{table.label}, row {row}: {unknown('name', word, names)}")
    return np.array([known[word.strip().casefold()] for word in table.values.tolist()])


def _of_places(holes: Holes, box: Box) -> list[str]:
    """Notes on where the holes lie. Those in the wrong units or order are refused."""

    def span(points: Floats) -> float:
        return float(np.max(np.ptp(points, axis=0) / box.size))

    def fits(points: Floats) -> bool:
        return bool(box.holds(points).mean() > 0.5) and span(points) > _SPREAD_OUT

    low, high = box.corners.tolist()
    where = f"{extent_of(holes)}, and the domain between {low} and {high}."
    mistakes = _MISTAKES if box.dimension > 1 else _MISTAKES[:2]
    hint = next((text for change, text in mistakes if fits(change(holes.points))), "")
    if not box.holds(holes.points).any():
        cause = f"all holes lie outside the domain: {where}"
        if hint:
            raise InputError(f"{cause} {hint} Give the coordinates as the domain has them.")
        return [f"{cause} Check the units and the order of the coordinates."]
    if hint and span(holes.points) < _HUDDLED:
        return [f"all holes huddle in one corner of the domain: {where} {hint}"]
    return []
