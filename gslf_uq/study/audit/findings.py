"""What the audit of an estimate found. It is stored with the run, so reports need no DOLFINx."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel, Field

#: A level that hides more than this share of the data says nothing of the bias.
MOST_HIDDEN = 0.1


class Doubt(BaseModel, frozen=True):
    """Why an estimate may be wrong. `settings` are the cure as overrides; None removes a key."""

    cause: str
    cure: str
    settings: dict[str, Any] = {}
    quantities: list[str] = []
    spares_quantiles: bool = Field(default=False, exclude=True)
    #: Shared by doubts of one cause, whose words differ only in names and numbers.
    topic: str = ""

    @classmethod
    def cured_by(cls, cause: str, settings: dict[str, Any], otherwise: str = "") -> "Doubt":
        """A doubt whose cure is these settings, if there are any."""
        return cls(cause=cause, cure=advice(settings) if settings else otherwise, settings=settings)

    def of_a_tail(self) -> "Doubt":
        return self.model_copy(update={"spares_quantiles": True})

    def under(self, topic: str) -> "Doubt":
        return self.model_copy(update={"topic": topic})

    def about(self, *quantities: str) -> "Doubt":
        return self.model_copy(update={"quantities": list(quantities)})


def grouped(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Merge the doubts of one cause and kind of cure. The cure that asks the most serves all."""
    groups: dict[tuple[object, ...], list[Doubt]] = {}
    for doubt in doubts:
        key = doubt.topic or (doubt.cause, doubt.cure), doubt.spares_quantiles, *doubt.settings
        groups.setdefault(key, []).append(doubt)
    return [_merged(group) for group in groups.values()]


def _merged(group: list[Doubt]) -> Doubt:
    def demand(doubt: Doubt) -> list[float]:
        return [value for value in doubt.settings.values() if isinstance(value, int | float)]

    ranked = sorted(group, key=demand, reverse=True)
    causes = [*dict.fromkeys(doubt.cause for doubt in ranked)]
    if len(causes) > 2:
        causes[1:] = [f"The same holds in {len(causes) - 1:,} more cases."]
    names = dict.fromkeys(name for doubt in group for name in doubt.quantities)
    return ranked[0].model_copy(update={"cause": " ".join(causes), "quantities": [*names]})


class FieldError(BaseModel):
    """The bias of each measured quantity from a grid, series or step, once `level` is reached.

    Particles leave a share `of_spread` of each quantity's standard deviation, which samples tell.
    `lost` is the share of each one's variance that is missing, which a tail or a posterior feels.
    """

    doubt: Doubt
    level: int
    bias: dict[str, float]
    of_spread: float = 0.0
    field: str = ""
    lost: dict[str, float] = {}


class RareData(BaseModel):
    """A datum whose mean lies by `shares[k]` in values that 2^k samples are unlikely to meet."""

    name: str
    shares: list[float]


class Extremes(BaseModel):
    """The measured quantities of one sample, with a field moved by so many standard deviations."""

    scores: list[float]
    values: dict[str, list[float]]


class Details(BaseModel):
    """The bias of each measured quantity from details that the cells miss, from level 1 on."""

    doubt: Doubt
    bias: dict[str, list[float]]

    def at(self, level: int) -> dict[str, float]:
        return _at(self.bias, level)


class Misfit(Details):
    """The bias from jumps that the levels misplace, with its root mean square as `spread`.

    These are given for derived quantities too.
    """

    spread: dict[str, list[float]]

    def spread_at(self, level: int) -> dict[str, float]:
        return _at(self.spread, level)


def _at(rows: Mapping[str, list[float]], level: int) -> dict[str, float]:
    return {name: row[min(max(level, 1), len(row)) - 1] for name, row in rows.items()}


class Findings(BaseModel):
    """All that the audit found, as a run stores it.

    Attributes:
        hidden: For each level from 1 on, the share of the data that no difference of levels shows.
        missed: Why and how to mend that. Every interval is withheld if `misses_data`.
        first_useful_level: The levels beneath it miss most of the data, and are left out.
        first_sound_level: Those beneath it miss enough to be left out where that saves work.
        rounding: For each measured quantity, the error left by the solver and the loads' rule.
        head_range: The usual range of the solution, which is the scale of the quantities `heads`.
        opaque: Quantities of which nothing is known but their values.
        certain: Doubts that hold whatever the samples say.
    """

    hidden: list[float] = [0.0]
    missed: Doubt | None = None
    misses_data: bool = False
    first_useful_level: int = 0
    first_sound_level: int = 0
    rounding: dict[str, float] = {}
    head_range: float = 0.0
    heads: list[str] = []
    opaque: list[str] = []
    fields: list[FieldError] = []
    rare: list[RareData] = []
    extremes: list[Extremes] = []
    details: Details | None = None
    misfit: Misfit | None = None
    certain: list[Doubt] = []


def advice(settings: Mapping[str, Any]) -> str:
    """Put overrides in words, as a study file or `--set` takes them."""
    given = [f"{key} = {json.dumps(value)}" for key, value in settings.items() if value is not None]
    removed = [key for key, value in settings.items() if value is None]
    steps = [
        f"{verb} {' and '.join(keys)}"
        for verb, keys in (("set", given), ("remove", removed))
        if keys
    ]
    text = ", and ".join(steps)
    return f"{text[:1].upper()}{text[1:]}."
