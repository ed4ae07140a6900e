"""What every table of a study file has in common."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gslf_uq.errors import unknown

ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
#: A single value stands for a list of one.
LISTED = BeforeValidator(lambda value: [value] if isinstance(value, int | float | str) else value)
#: A path, or a group's number, stands for its text.
AS_TEXT = BeforeValidator(lambda x: str(x) if type(x) is int or isinstance(x, os.PathLike) else x)

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
Point = Annotated[tuple[Number, ...], LISTED]
Text = Annotated[str, AS_TEXT]


def check_box(box: Sequence[Sequence[float]] | None, cells: Sequence[int] | None) -> None:
    """Refuse corners and counts of cells that describe no box."""
    sizes = {len(entry) for entry in (*(box or ()), cells) if entry is not None}
    if len(sizes) > 1 or not sizes <= {1, 2, 3}:
        raise ValueError(
            "the two corners of box, and cells, must each have one entry per axis, for 1 to 3 "
            "axes. Write decimals with a point, not a decimal comma."
        )
    if box and not all(0 < high - low < math.inf for low, high in zip(*box, strict=True)):
        raise ValueError("box must be [[low corner], [high corner]], with low < high.")


class Table(BaseModel):
    """A table that is immutable, holds finite numbers only, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", str(key), cls.model_fields))
        return data

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """A copy with other values, unchecked. A dotted key reaches into a dict or a table."""
        update = {}
        for key, value in settings.items():
            outer, _, inner = key.partition(".")
            if inner and isinstance(part := getattr(self, outer), Table):
                update[outer] = part.with_settings({inner: value})
            else:
                update[outer] = part | {inner: value} if inner else value
        return self.model_copy(update=update)
