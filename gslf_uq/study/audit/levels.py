"""The audit of a study's data: what each level misses, and what would mend that."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, is_adaptive
from gslf_uq.study.audit.coefficient import CoefficientAudit, audit_coefficient
from gslf_uq.study.audit.decay import beyond_extrapolation, systematic
from gslf_uq.study.audit.findings import MOST_HIDDEN, Doubt, advice
from gslf_uq.study.audit.interpolated import audit_interpolated
from gslf_uq.study.audit.locking import audit_locking
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model import sizes
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.model import Model

_MOST_CELLS = 10_000_000  # of a level that is advised
_MOST_COARSE_CELLS = 200_000  # of a level 1 that is advised
_LEAST_SHOWN = 0.001
_BEYOND_REACH = (
    "No level within reach resolves them. Make level 1 finer across them, mesh them as regions, or "
    'write them as jumps and set {} = "fitted".'
)
_IN_LAYERS = (
    "Mesh the domain in layers, with gmsh's Extrude and Layers or Transfinite Surface, or as a box."
)


class DataAudit:
    """The shares of the coefficients and the interpolated data that the levels of a method miss.

    A study that `extrapolates` from its levels sees by itself an error that falls regularly.
    """

    def __init__(self, model: Model, extrapolates: bool) -> None:
        self._model, self._bias_of = model, beyond_extrapolation if extrapolates else systematic
        self._locking = audit_locking(model)
        self._interpolated = [audit_interpolated(model, data) for data in model.pde.interpolated]

    @cached_property
    def coefficients(self) -> dict[str, CoefficientAudit]:
        """The audit of each coefficient, by symbol. Without any, one that no level misses."""
        parts: Mapping[str, Any] = self._model.pde.coefficients or {"a": None}
        return {symbol: audit_coefficient(self._model, part) for symbol, part in parts.items()}

    def unresolved(self, method: Method) -> Floats:
        """The largest share that lies in features which a level misses, from level 1 on."""
        coefficients = self._by_axis(method).max(axis=(0, 1, 2))
        others = (data.unresolved for data in self._interpolated)
        return np.maximum.reduce([coefficients, *others, self._locking])

    def hidden(self, method: Method) -> Floats:
        """The unresolved share, or that of errors which all samples share and no level shows."""
        signed = [rows for audit in self.coefficients.values() for rows in audit.of(method).signed]
        signed += [data.signed for data in self._interpolated]
        return np.maximum.reduce([self.unresolved(method), *map(self._bias_of, signed)])

    def trusted_level(self, method: Method, most: float = MOST_HIDDEN) -> int:
        """The first level that misses no more than a share; beyond `MAX_LEVEL` if there is none."""
        return _first_within(self.unresolved(method), most)

    def cause(self, method: Method, level: int) -> str:
        if self._is_locked(method, level):
            return (
                f"On level {level}, thin cells that lie in no layers lock: they make "
                "flows too large, while the levels agree with each other."
            )
        shares = self._by_axis(method)[..., level - 1]
        hidden = self.hidden(method)[level - 1]
        share = f"about {hidden:.1%}" if hidden >= _LEAST_SHOWN else f"under {_LEAST_SHOWN:.1%}"
        what = self._feature(*np.unravel_index(shares.argmax(), shares.shape))
        if worse := self._worse_interpolated(level, shares.max()):
            what = f"the {worse}"
        elif shares.max() < hidden / 2:
            return f"On level {level}, {method} meshes misrepresent the data by {share}."
        return (
            f"On level {level}, {method} meshes miss {share} of {what}, in "
            "features that are thinner than the cells."
        )

    def doubt(self, method: Method, level: int, level_key: str, method_key: str) -> Doubt:
        """Why this level is not enough, and the cheapest change that is."""
        most = min(MOST_HIDDEN, self.hidden(method)[level - 1] / 4)
        settings = self._remedy(method, level, most, level_key, method_key)
        cure = advice(settings) if settings else _BEYOND_REACH.format(method_key)
        if self._is_locked(method, level):
            cure = f"{_IN_LAYERS} A slower cure: {cure}" if settings else _IN_LAYERS
        return Doubt(cause=self.cause(method, level), cure=cure, settings=settings)

    def table(self, methods: list[Method], levels: int) -> Iterator[str]:
        """The shares as lines of text."""
        shown = min(levels, 9)
        rows = {data.label: data.unresolved for data in self._interpolated}
        rows["locking"] = self._locking
        rows = {name: shares for name, shares in rows.items() if shares.any()}
        for method in methods:
            table = self._by_axis(method)
            for part, axis, power in np.ndindex(table.shape[:3]):
                if power or self._model.domain.dimension > 1:
                    rows[f"{method}: {self._feature(part, axis, power)}"] = table[part, axis, power]
        width = max(34, *(len(name) + 1 for name in rows))
        yield "  " + "level".ljust(width) + "".join(f"{k + 1:>7}" for k in range(shown))
        for name, shares in rows.items():
            yield "  " + name.ljust(width) + "".join(f"{share:>7.1%}" for share in shares[:shown])

    def _feature(self, *place: SupportsIndex) -> str:
        part, axis, power = place
        return f"{'1/' if power else ''}{[*self.coefficients][part]} along {COORDINATES[axis]}"

    def _worse_interpolated(self, level: int, share: float) -> str | None:
        """The label of the interpolated data that a level misses most of, if more than this."""
        shares = {data.unresolved[level - 1]: data.label for data in self._interpolated}
        return shares[max(shares)] if max(shares, default=0) > share else None

    def _is_locked(self, method: Method, level: int) -> bool:
        return 0 < self._locking[level - 1] >= self.unresolved(method)[level - 1]

    def _by_axis(self, method: Method) -> Floats:
        """The unresolved shares, as coefficients × axes × (a, 1/a) × levels."""
        return np.array([audit.of(method).unresolved for audit in self.coefficients.values()])

    def _remedy(
        self, method: Method, level: int, most: float, level_key: str, method_key: str
    ) -> dict[str, Any]:
        domain, settings = self._model.domain, dict[str, Any]()
        needed = _first_within(self.hidden(method), most)
        by_fitting = _first_within(self.hidden("fitted"), most)
        has_jumps = bool(self._model.pde.coefficient_jumps)
        if by_fitting < needed and method != "fitted":
            method = "fitted" if has_jumps or not is_adaptive(method) else "uniform"
            settings, needed = {method_key: method}, by_fitting
        if needed <= level:
            return settings
        cells = self._model.study.domain.cells
        if cells is not None and not self._worse_interpolated(level, most):
            worst = self._by_axis(method).max(axis=(0, 2))
            by_axis = [_first_within(shares, most) for shares in worst]
            if max(by_axis) > MAX_LEVEL:
                # Features finer than the audit looked: the next audit will look further.
                looked = min(audit.levels for audit in self.coefficients.values())
                by_axis = [k if k <= MAX_LEVEL else looked for k in by_axis]
            start = level if level_key != "estimate.max_level" else min(level, 2)
            finer = [
                count * 2 ** max(k - start, 0) for count, k in zip(cells, by_axis, strict=True)
            ]
            is_flat = min(by_axis) + 1 < max(by_axis) or needed > MAX_LEVEL
            if is_flat and sizes.box_cells(cells) < sizes.box_cells(finer) <= _MOST_COARSE_CELLS:
                return settings | {"domain.cells": finer}
        needed += level_key == "estimate.max_level"
        if needed <= MAX_LEVEL and domain.cell_count(needed) <= _MOST_CELLS:
            return settings | {level_key: needed}
        return {}


def _first_within(shares: Floats, most: float) -> int:
    return 2 + int(np.flatnonzero(shares > most).max(initial=-1))
