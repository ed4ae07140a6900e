"""The table `[fields.NAME]` of an uncertain number."""

import inspect
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gslf_uq.errors import unknown
from gslf_uq.fields import distributions
from gslf_uq.study.file.table import ANY_CASE, Count, Number, Table

MOST_ENTRIES = 1024
_DISTRIBUTIONS: dict[str, Any] = {
    "normal": distributions.normal,
    "lognormal": distributions.lognormal,
    "uniform": distributions.uniform,
    "loguniform": distributions.loguniform,
    "triangular": distributions.triangular,
}


class NumberTable(Table):
    """An uncertain number; with `size`, that many independent ones of the same law."""

    distribution: Annotated[str, ANY_CASE]
    mean: Number | None = None
    median: Number | None = None
    sigma: Number | None = None
    low: Number | None = None
    mode: Number | None = None
    high: Number | None = None
    size: Annotated[Count, Field(le=MOST_ENTRIES)] | None = None

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        if self.distribution not in _DISTRIBUTIONS:
            raise ValueError(unknown("distribution", self.distribution, _DISTRIBUTIONS))
        keys = list(inspect.signature(_DISTRIBUTIONS[self.distribution]).parameters)
        if (given := self._parameters()).keys() != {*keys}:
            raise ValueError(
                f"the distribution '{self.distribution}' takes the keys {', '.join(keys)}, but "
                f"has {', '.join(given) or 'none'}."
            )
        self.law()
        return self

    def entries(self, name: str) -> list[str]:
        """The names of its numbers in formulas and results."""
        return [name] if self.size is None else [f"{name}[{k}]" for k in range(self.size)]

    def law(self) -> distributions.Distribution:
        return _DISTRIBUTIONS[self.distribution](**self._parameters())

    def _parameters(self) -> dict[str, float]:
        return self.model_dump(exclude={"distribution", "size"}, exclude_none=True)
