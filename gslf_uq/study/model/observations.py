"""What was observed of a solution. Each head in a table becomes a quantity of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.meshes.domain import Domain
from gslf_uq.readers.tables import Measurements
from gslf_uq.study.file.data_table import ObservationTable
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.model.measured import read_table

_MOST_HEADS = 2000
_UNLIKELY = 1e-3


class Observation(NamedTuple):
    """A measured value of the quantity or number `name`. `table` is its key in [observations]."""

    name: str
    table: str
    value: float
    noise: float
    point: list[float] | None = None


class Head(NamedTuple):
    table: str
    function: str
    position: Floats


@dataclass
class Observations:
    each: list[Observation] = field(default_factory=list)
    heads: dict[str, Head] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.each)

    def named_as(self, stored: Mapping[str, Any] | None) -> "Observations":
        """Rename the heads as a stored run's identity has them, since their rows may have moved."""
        if not (self.heads and stored) or len(stored.get("steering", ())) != len(self.each):
            return self
        names = {each.name: each.name for each in self.each}
        for each, (old, *_) in zip(self.each, stored["steering"], strict=True):
            if head := self.heads.get(each.name):
                if stored["quantities"].get(old) != {"point": head.position.tolist()}:
                    return self
                names[each.name] = old
        notes = [
            f"The heads keep the names that they had when the run began: '{old}' is now '{new}'."
            for new, old in names.items()
            if new != old
        ]
        return Observations(
            [each._replace(name=names[each.name]) for each in self.each],
            {names[name]: head for name, head in self.heads.items()},
            self.notes + notes[:1],
        )


def read_observations(file: StudyFile, domain: Domain) -> Observations:
    found, study = Observations(), file.study
    if study.kind != "posterior":
        unused = '[observations] are left out, as only kind = "posterior" uses them.'
        return Observations(notes=[unused] if study.observations else [])
    for name, table in study.observations.items():
        if isinstance(table.value, float):
            found.each.append(Observation(name, name, table.value, table.noise))
            continue
        with blaming(f"observations.{name}"):
            _add_heads(found, name, table, file, domain)
    return found


def _add_heads(
    found: Observations, name: str, table: ObservationTable, file: StudyFile, domain: Domain
) -> None:
    if table.function and not file.study.pde.python:
        raise InputError("function names what pde.python returns. Leave it out.")
    rows = read_table(file, table, domain.box)
    if len(found) + len(rows.values) > _MOST_HEADS:
        raise InputError(f"a study takes at most {_MOST_HEADS:,} heads. Average or thin them.")
    found.notes += rows.notes + _check_decimal_mark(rows, table.noise)
    for row, point, value in zip(rows.rows, rows.points.tolist(), rows.values, strict=True):
        own = f"{name}, row {row}"
        with blaming(f"{rows.label}, row {row}"):
            found.heads[own] = Head(name, table.function or "solution", domain.position(point))
        found.each.append(Observation(own, name, float(value), table.noise, point))


def _check_decimal_mark(rows: Measurements, noise: float) -> list[str]:
    """Test whether 1.375 means 1375: whatever the true heads are, noise scatters the measured."""
    if not (other := rows.other):
        return []
    count = len(rows.values)
    read_is_too_even, other_is_too_even = (
        count > 1 and special.chdtr(count - 1, count * values.var() / noise**2) < _UNLIKELY
        for values in (rows.values, other.values)
    )
    if read_is_too_even and not other_is_too_even:
        message = f"{other.doubt} By the first, the heads differ far less than noise. {other.cure}"
        if not other.is_unusual:
            raise InputError(message)
        return [f"{message} The first was taken."]
    return [other.note] if other.may_replace(rows.values) else []
