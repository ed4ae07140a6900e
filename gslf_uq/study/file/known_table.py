"""The table `[fields.NAME]` of a known field: a raster file, or cell data of the mesh."""

from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from gslf_uq.study.file.table import ANY_CASE, LISTED, Count, Number, Point, Table, Text, check_box

#: A table with any of these keys is that of a known field.
KEYS = frozenset({"file", "array", "interpolation"})


class KnownTable(Table):
    file: Text | None = None
    array: Text | None = None
    interpolation: Annotated[Literal["nearest", "linear"], ANY_CASE] = "nearest"
    box: tuple[Point, Point] | None = None
    cells: Annotated[tuple[Count, ...] | None, LISTED] = None
    axes: Annotated[tuple[Annotated[str, ANY_CASE], ...] | None, LISTED] = None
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
        if self.file:
            check_box(self.box, self.cells)
            return self
        if not self.array:
            raise ValueError("a known field needs `file`, or `array` for cell data of the mesh.")
        for key in ("box", "cells", "axes"):
            if getattr(self, key) is not None:
                raise ValueError(f"cell data of the mesh take no '{key}'. Is `file` missing?")
        if self.interpolation != "nearest":
            raise ValueError("cell data of the mesh are constant on each cell, and not 'linear'.")
        return self
