"""Quantities that are formulas of others. They are not stored, so they can be added later."""

import graphlib
from collections.abc import Mapping

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.formula import Formula
from gslf_uq.study.reading import blaming


class Derived:
    """`formulas` has an entry for every quantity: its formula, or None if it is measured."""

    def __init__(self, formulas: Mapping[str, str | None]) -> None:
        self.names = list(formulas)
        self.measured = [name for name, text in formulas.items() if text is None]
        if not self.measured:
            raise InputError("quantities: give at least one flux, point or average.")
        parsed = {}
        for name, text in formulas.items():
            if text is not None:
                with blaming(f"quantities.{name}.formula"):
                    parsed[name] = Formula(text, self.names)
        try:
            needs = {name: sorted(formula.names) for name, formula in parsed.items()}
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"quantities: the formulas go round in a circle: {circle}.") from None
        self._formulas = {name: parsed[name] for name in order if name in parsed}

    def __call__(self, measured: Mapping[str, Floats], indices: range) -> dict[str, Floats]:
        """All quantities of the samples `indices`, in the study's order."""
        values = dict(measured)
        for name, formula in self._formulas.items():
            values[name] = np.broadcast_to(formula(values), len(indices))
            if not (finite := np.isfinite(values[name])).all():
                first = int(np.argmin(finite))
                raise InputError(
                    f"quantities.{name}.formula: it is {values[name][first]} for sample "
                    f"{indices[first]}. Change the formula; the stored samples are kept."
                )
        return {name: values[name] for name in self.names}
