"""The key `data` of a random field: the measurements that it is conditioned on."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gslf_uq.fields.particles.population import MOST_PARTICLES
from gslf_uq.study.file.table import Number, Table


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class DataTable(Table):
    file: Annotated[str, BeforeValidator(lambda path: path and str(path))]
    coordinates: Annotated[
        tuple[str, ...], Field(min_length=1, max_length=3), BeforeValidator(_listed)
    ]
    value: str
    log: Annotated[bool, Field(strict=True)] = False
    noise: Annotated[Number, Field(ge=0, lt=1e100)] = 0.0


class JumpDataTable(DataTable):
    """`names` gives the field's value for each word in the column, such as a facies."""

    names: dict[str, Number] | None = None
    particles: Annotated[int, Field(strict=True, ge=1000, le=MOST_PARTICLES)] | None = None

    @model_validator(mode="after")
    def _names_are_exact(self) -> Self:
        if self.names is not None and (self.log or self.noise):
            raise ValueError("names have no logarithm and no noise. Leave out log and noise.")
        return self
