"""The formulas that a user's function asks for, and what its forms do with each."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Space
from gslf_uq.errors import InputError, SampleError
from gslf_uq.formulas.formula import Formula
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.form_cache import Compilable
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.pde import Datum, Pde, PdeSample
from gslf_uq.study.model.piecewise import Piece, Piecewise, Placed

type Given = str | float | Mapping[str, str | float]

_CELLS = 2000
_MOST_CONTRAST = 1e12
# What a form may make of a datum that is not positive: of a field, and of a shape's indicator.
_FIELD_CONTRAST, _SHAPE_CONTRAST = 1e2, 1e6
_LONGEST_LABEL = 60


@dataclass
class Request:
    """A formula that was asked for. `uses` has the rank and the integral type of its forms."""

    name: str
    formulas: Mapping[str, str | float]
    part: Piecewise
    uses: set[tuple[int, str]] = field(default_factory=set)


class Formulas:
    """The formulas of a user's function. The first solves show them, before meshes are fitted."""

    def __init__(self, interfaces: Interfaces, domain: Domain) -> None:
        self._interfaces, self._domain = interfaces, domain
        self._parts, self._loads = dict[str, Placed](), dict[str, Placed]()
        self._coefficients, self._interpolated = dict[str, Piecewise](), list[Placed]()
        self._requests: dict[tuple[Any, ...], Request] = {}
        self._is_open = True
        self._handed_out: dict[ufl.Coefficient, Request] = {}
        self._boundary = np.zeros(len(domain.mesh(1).facets), bool)

    def request(self, given: Given, space: Space) -> Request:
        formulas = given if isinstance(given, Mapping) else {"all": given}
        pairs = [(str(region), str(formula)) for region, formula in formulas.items()]
        if (key := (space, *pairs)) in self._requests:
            return self._requests[key]
        text = "; ".join(f"{r}: {f}" if formulas is given else f for r, f in pairs)
        part = replace(
            self._joined(formulas, slice(None)), space=space, is_continuous=space == "P1"
        )
        request = Request(text, formulas, part)
        if self._is_open:
            taken = [other.name for other in self._requests.values()]
            request.name += f", in {space}" * (text in taken)
            self._requests[key] = request
        elif part.names:
            raise InputError(
                f"the formula '{text}' was not asked for in the first samples, so meshes are not "
                "fitted to it and it is not audited. Ask for the same formulas in every call, "
                "before any branch. An uncertain number goes into a formula by its name."
            )
        return request

    def hand_out(self, function: ufl.Coefficient, request: Request) -> None:
        if self._is_open:
            self._handed_out[function] = request

    def boundary(self, name: str) -> Mask:
        """The facets of a boundary, on which data are then audited."""
        facets = self._domain.boundary(name)
        self._boundary |= facets
        return facets

    def witness(self, form: Compilable) -> None:
        """Note where a form holds the formulas. What an expression is for cannot be told."""
        places = [((2, "cell"), form[0])] if isinstance(form, tuple) else []
        if isinstance(form, ufl.Form):
            rank, integrals = len(form.arguments()), expand_derivatives(form).integrals()
            places = [((rank, each.integral_type()), each.integrand()) for each in integrals]
        for use, expression in places:
            for function in self._handed_out.keys() & extract_coefficients(expression):
                self._handed_out[function].uses.add(use)

    def close(self, samples: Sequence[PdeSample]) -> Pde:
        """Give each formula its places among the PDE's data. The samples show their ranges."""
        self._is_open = False
        self._handed_out.clear()
        for request in self._requests.values():
            self._place(request, samples)
        roles = self._parts, self._coefficients, self._loads, self._interpolated
        # Any branch may ask for any uncertain number.
        return Pde(
            self._interfaces, *roles, read_directly=frozenset(samples[0].realisation.numbers)
        )

    def _place(self, request: Request, samples: Sequence[PdeSample]) -> None:
        name, part = request.name, request.part
        short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 3]}..."
        self._parts[name] = data = Placed(f"formula '{short}'", part)
        on_boundary = any(kind == "exterior_facet" for _, kind in request.uses)
        ranks = {rank for rank, kind in request.uses if kind != "exterior_facet"}
        is_unseen, is_nodal = not request.uses, part.space == "P1"
        is_in_operator = 2 in ranks or (is_unseen and not is_nodal)
        if on_boundary or (is_unseen and is_nodal):
            self._interpolated.append(self._on_boundary(request, data.label))
        if not is_in_operator and (ranks or is_unseen):
            if is_nodal:
                self._interpolated.append(data)
            elif not on_boundary:
                self._loads[name] = data
        if not part.level_sets and part.names <= samples[0].realisation.numbers.keys():
            return
        low, high = self._range(part, samples)
        if 0 < low <= high < _MOST_CONTRAST * low and (ranks or is_in_operator):
            self._coefficients[short if short.isidentifier() else f"({short})"] = part
        elif is_in_operator:
            is_shape = part.level_sets and not part.names & self._interfaces.random_names
            rate = np.log(_SHAPE_CONTRAST if is_shape else _FIELD_CONTRAST) / (high - low or 1)
            outer = Formula(f"exp({rate}*(f - {(low + high) / 2}))", ["f"])
            self._coefficients[f"exp({rate:.2g}*({short}))"] = part.through(outer.expression)

    def _on_boundary(self, request: Request, label: str) -> Placed:
        mesh = self._domain.mesh(1)
        part = self._joined(request.formulas, mesh.sides.of_facets // (mesh.dimension + 1))
        facets = self._boundary.copy() if self._boundary.any() else ~self._boundary
        return Placed(f"{label} on the boundary", part, facets)

    def _joined(self, formulas: Mapping[str, Any], cells: Any) -> Piecewise:
        pieces = []
        for region, formula in sorted(formulas.items(), key=lambda item: item[0] != "all"):
            if not isinstance(formula, str | int | float | np.number):
                raise InputError(f"a formula is text or a number, not {type(formula).__name__}.")
            key = "sample.coefficient()" if region == "all" else f"the formula of '{region}'"
            where = self._domain.region(str(region))[cells]
            pieces.append(Piece(key, where, str(formula), region == "all"))
        if not pieces:
            raise InputError('the dict of formulas is empty. Add one for "all".')
        part = Piecewise.of(pieces, self._interfaces)
        if bare := np.count_nonzero(part.choice < 0):
            raise InputError(f'no region gives a formula to {bare} cells. Add one for "all".')
        return part

    def _range(self, part: Piecewise, samples: Sequence[PdeSample]) -> tuple[float, float]:
        """The least and greatest value of a datum, at midpoints and by interval arithmetic."""
        mesh = self._domain.mesh(self._domain.level_within(_CELLS))

        def seen() -> Iterator[Floats]:
            for sample in samples:
                with suppress(InputError, SampleError), np.errstate(all="ignore"):
                    datum = Datum(sample, part)
                    yield np.ravel(datum(mesh.cell_sites("DG0")))
                    yield from datum.bounds(mesh.simplices)

        values = np.concatenate([[], *seen()])
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
