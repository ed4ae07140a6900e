"""The table `[fields.NAME]` of a known field: a raster file, or cell data of the mesh."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from gslf_uq.study.file.table import ANY_CASE, Count, Number, Table

#: A table with any of these keys is that of a known field.
KEYS = frozenset({"file", "array", "interpolation"})


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float | str) else value


def _text(value: Any) -> Any:
    return str(value) if type(value) is int or isinstance(value, os.PathLike) else value


_Corner = Annotated[tuple[Number, ...], BeforeValidator(_listed)]


class KnownTable(Table):
    file: Annotated[str | None, BeforeValidator(_text)] = None
    array: Annotated[str | None, BeforeValidator(_text)] = None
    interpolation: Annotated[Literal["nearest", "linear"], ANY_CASE] = "nearest"
    box: tuple[_Corner, _Corner] | None = None
    cells: Annotated[tuple[Count, ...] | None, BeforeValidator(_listed)] = None
    axes: Annotated[tuple[Annotated[str, ANY_CASE], ...] | None, BeforeValidator(_listed)] = None
    nodata: Number | None = None
    fill: float | Literal["nearest"] | None = None

    @field_validator("fill", mode="before")
    @classmethod
    def _number_or_nearest(cls, fill: Any) -> Any:
        if isinstance(fill, str) and fill.strip().lower() == "nearest":
            return "nearest"
        if fill is None or (type(fill) in (int, float) and abs(fill) < 1e308):
            return fill
        raise ValueError(f'must be a finite number or "nearest", not {fill!r}.')

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.file:
            return self._of_the_mesh()
        sizes = {len(entry) for entry in (*(self.box or ()), self.cells) if entry is not None}
        if len(sizes) > 1 or not sizes <= {1, 2, 3}:
            raise ValueError(
                "the two corners of box, and cells, must each have one entry per axis, for 1 to 3 "
                "axes. Write decimals with a point, not a decimal comma."
            )
        if self.box and not all(low < high for low, high in zip(*self.box, strict=True)):
            raise ValueError("box must be [[low corner], [high corner]], with low < high.")
        return self

    def _of_the_mesh(self) -> Self:
        if not self.array:
            raise ValueError("a known field needs `file`, or `array` for cell data of the mesh.")
        for key in ("box", "cells", "axes"):
            if getattr(self, key) is not None:
                raise ValueError(f"cell data of the mesh take no '{key}'. Is `file` missing?")
        if self.interpolation != "nearest":
            raise ValueError("cell data of the mesh are constant on each cell, and not 'linear'.")
        return self
