"""What every table of a study file has in common."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gslf_uq.errors import unknown


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lower_case)

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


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
