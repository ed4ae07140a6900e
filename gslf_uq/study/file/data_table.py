"""The key `data` of a random field: the measurements that it is conditioned on."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gslf_uq.fields.ensembles.population import MOST_PARTICLES
from gslf_uq.study.file.table import LISTED, Count, Number, Table, Text


def _number_or_column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value != value:
        raise ValueError(f"must be a number, or the name of a column, not {value!r}.")
    if not isinstance(value, str) and not abs(value) < 1e100:
        raise ValueError(f"must be a finite number, not {value!r}.")
    return value


def _not_tiny(noise: float) -> float:
    if noise < 1e-50:
        raise ValueError(f"{noise:g} is too small to compute with. Choose other units.")
    return noise


class Conventions(Table):
    """The keys that settle what a table of measurements leaves open."""

    decimal: Literal[".", ","] | None = None
    skip_rows: tuple[Count, ...] | None = None


class DataTable(Conventions):
    file: Text
    coordinates: Annotated[tuple[str, ...], Field(min_length=1, max_length=3), LISTED]
    value: str
    log: Annotated[bool, Field(strict=True)] = False
    noise: Annotated[Number, Field(ge=0, lt=1e100)] = 0.0


class JumpDataTable(DataTable):
    """The data of a jump field. `names` gives its value for each word, such as a facies."""

    names: dict[str, Number] | None = None
    particles: Annotated[int, Field(strict=True, ge=1000, le=MOST_PARTICLES)] | None = None

    @model_validator(mode="after")
    def _names_are_exact(self) -> Self:
        if self.names is not None and (self.log or self.noise):
            raise ValueError("names have no logarithm and no noise. Leave out log and noise.")
        return self


class ObservationTable(Conventions):
    """An observation: a quantity's `value`; or with a `file`, the column that holds the heads.

    `function` is the returned one that those are values of, in a user's equation.
    """

    value: Annotated[float | str, BeforeValidator(_number_or_column)]
    noise: Annotated[Number, Field(gt=0, lt=1e100), AfterValidator(_not_tiny)]
    file: Text | None = None
    coordinates: Annotated[tuple[str, ...] | None, LISTED] = None
    function: str | None = None

    @model_validator(mode="after")
    def _number_or_table(self) -> Self:
        given = [self.file is not None, self.coordinates is not None, isinstance(self.value, str)]
        if not all(given) and (any(given) or self.function or self.decimal or self.skip_rows):
            raise ValueError(
                "give either a number as value, or a file with the names of its columns as "
                "coordinates and value."
            )
        return self
