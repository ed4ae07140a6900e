"""A sample as a function of one vector of normal numbers, which the caller gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gslf import GSLF
from gslf_uq.fields.seeds import Seeds, SmoothStream
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.realisation import Inputs, Realisation, realise

_SEED_NUMBERS = 2  # whose bits seed the unboundedly many further numbers of a Lévy path


class _Reader(SmoothStream):
    """Stands in for a generator, and hands out given numbers in turn. Without any, it counts."""

    def __init__(self, normals: Floats | None = None) -> None:
        self._normals, self.used = normals, 0

    def standard_normal(self, size: Any) -> Floats:
        values, start = np.zeros(size), self.used
        self.used += values.size
        if self._normals is not None:
            values.flat = self._normals[start : self.used]
        return values

    def normals_at(self, places: Any) -> Floats:
        raise TypeError("only Lévy paths look numbers up, and those are seeded.")


@dataclass(frozen=True, kw_only=True)
class _ReadSeeds(Seeds):
    """The seed of one sample, all of whose streams are one reader."""

    reader: Any

    def child(self, key: int) -> "_ReadSeeds":
        return self

    def generators(self, *_: Any) -> Iterator[Any]:
        yield self.reader


def noise_sizes(fields: RandomFields) -> dict[str, int]:
    """How many normal numbers each random table of [fields] takes, in the study's order."""
    sizes = dict(fields.sizes)
    for name, sampler in fields.samplers.items():
        sampler.draw_batch(_ReadSeeds([0], reader=(counter := _Reader())))
        sizes[name] = counter.used
    for name, jump in fields.jumps.items():
        if isinstance(jump.field, GSLF):
            sizes[name] = jump.field.leading + _SEED_NUMBERS
    return {name: sizes.get(name, 0) for name in fields.tables}


def from_noise(fields: RandomFields, sizes: dict[str, int], noise: Floats) -> Realisation:
    """Build the sample that belongs to a vector, which `sizes` divides among the tables."""
    parts = dict(zip(sizes, np.split(noise, np.cumsum([*sizes.values()])), strict=False))

    def inputs(name: str) -> Inputs:
        if name not in fields.jumps:
            return _ReadSeeds([0], reader=_Reader(parts[name])), None
        leading, seed = np.split(parts[name], [fields.jumps[name].field.leading])
        return Seeds((seed + 0.0).view(np.uint32)[None]), leading[None]

    return realise(fields, inputs)[0]
