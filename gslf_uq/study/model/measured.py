"""The measurements of a study's fields, checked against its domain and its models."""

from dataclasses import replace
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging, within_reach
from gslf_uq.fields.gaussian.field import ConditionedField, GaussianField
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.jump_field import JumpField
from gslf_uq.montecarlo.running.identity import digest
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.readers.tables import Measurements, read_measurements
from gslf_uq.readers.tables.places import far_outside, notes_on_places
from gslf_uq.study.file.data_table import DataTable, ObservationTable
from gslf_uq.study.file.reading import StudyFile, blaming

# Standard deviations between a value and what the other rows predict.
_SUSPECT, _ABSURD = 5, 12
_SHIFTED = 4  # the same for their common level, which is one test and not one for each row
_DECISIVE = 9  # a difference in χ², or odds of 90 to 1


class Measured:
    """One field's table. `identity` has its content, but not the names of file and columns."""

    def __init__(self, file: StudyFile, name: str, data: DataTable, box: Floats) -> None:
        names = getattr(data, "names", None)
        table = read_table(file, data, box, text=names is not None)
        values = table.values if names is None else _by_name(table, names)
        self.holes = Holes(table.points, values, np.full(len(values), data.noise), table.rows)
        self.label, self.notes, self.other, self.box = table.label, table.notes, table.other, box
        self.seed = stream(file.study.seed, 0, f"{name}/particles")
        self.identity = {
            "content": digest(self.holes.points, self.holes.values),
            "noise": data.noise,
        }
        if particles := getattr(data, "particles", None):
            self.identity["particles"] = particles
        self._made: dict[Any, Any] = {}

    def gaussian(self, prior: GaussianField) -> ConditionedField:
        """Condition a Gaussian field on the table, and check that the two agree."""
        if None not in self._made:
            self._check_decimal_mark(prior)
            with blaming(self.label):
                self._made[None] = made = prior.given(self.holes)
                self._note_far_holes(prior)
                self._check_residuals(made)
                self._note_common_shift(made)
        return self._made[None]

    def jumping(self, prior: JumpField, particles: int | None) -> JumpField:
        """Condition a field with jumps on the table. The first call makes the notes."""
        if (key := (getattr(prior, "step", None), particles)) not in self._made:
            with blaming(self.label):
                if isinstance(prior, GSLF):  # a far hole still tells of the Lévy path
                    within_reach(prior.gaussian.model, self.holes, Box(self.box))
                elif not self._made:
                    self._note_far_holes(prior.gaussian)
                if not self._made and self.other and self.other.may_replace(self.holes.values):
                    self.notes.append(self.other.note)
                made = prior.given(self.holes, particles, self.seed)
                if not self._made and isinstance(made.gaussian, ConditionedField):
                    self._note_common_shift(made.gaussian)
                self._made = {key: made}
        return self._made[key]

    def _note_far_holes(self, prior: GaussianField) -> None:
        far = ~within_reach(prior.model, self.holes, Box(self.box))
        if (far := far & ~far_outside(self.holes.points, self.box)).any():  # those have a note
            self.notes.append(
                f"{self.label}, {self.holes.named(far)}: too far from the domain to tell of it."
            )

    def _check_decimal_mark(self, prior: GaussianField) -> None:
        """Test by the field's prior whether a number such as 1.375 means 1375."""
        if not self.other or (self.other.points != self.holes.points).any():
            return
        both = self.holes, replace(self.holes, values=self.other.values)
        read, other = (
            kriging.residuals @ kriging.weights
            for kriging in (Kriging(prior.model, Mean(prior.mean), holes) for holes in both)
        )
        message = f"{self.other.doubt} The field makes the second likelier. {self.other.cure}"
        if read - other > _DECISIVE:
            raise InputError(message)
        if read > other:
            self.notes.append(f"{message} The first was taken.")

    def _check_residuals(self, conditioned: ConditionedField) -> None:
        """Refuse or note the values that lie far from what the other rows predict."""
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

    def _note_common_shift(self, conditioned: ConditionedField) -> None:
        """Note values that agree with each other but not with the mean, as in another unit."""
        if (score := conditioned.kriging.common_shift()) > _SHIFTED:
            self.notes.append(
                f"{self.label}: the model all but rules out these values. Together they put the "
                f"Gaussian field {score:.1f} standard deviations from its mean. Check their unit "
                "and decimal mark, log, and the field's parameters."
            )


def read_measured(file: StudyFile, box: Floats) -> dict[str, Measured]:
    found = {}
    for name, table in file.study.fields.items():
        if data := getattr(table, "data", None):
            with blaming(f"fields.{name}.data"):
                found[name] = Measured(file, name, data, box)
    return found


def read_table(
    file: StudyFile, data: DataTable | ObservationTable, box: Floats, text: bool = False
) -> Measurements:
    """A table that a study names, with its places checked against the domain's box."""
    assert data.file is not None and data.coordinates is not None
    if len(data.coordinates) != box.shape[1]:
        raise InputError(
            f"coordinates must name a column for each of the domain's {box.shape[1]} axes, not "
            f"{list(data.coordinates)}."
        )
    path, log = file.folder / data.file.replace("\\", "/"), getattr(data, "log", False)
    table = read_measurements(
        path, data.coordinates, str(data.value), log, text, data.decimal, data.skip_rows
    )
    return replace(table, notes=[*table.notes, *notes_on_places(table, box)])


def _by_name(table: Measurements, names: dict[str, float]) -> Floats:
    known = {name.strip().casefold(): value for name, value in names.items()}
    for row, word in zip(table.rows, table.values.tolist(), strict=True):
        if word.strip().casefold() not in known:
            raise InputError(f"{table.label}, row {row}: {unknown('name', word, names)}")
    return np.array([known[word.strip().casefold()] for word in table.values.tolist()])
