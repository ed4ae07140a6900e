"""Dirichlet conditions that would silently not apply.

DOLFINx matches a condition to a form by the identity of their spaces. One made from a function on
an equal space, such as a P1 coefficient, is set in the vector and left out of the matrix.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from gslf_uq.arrays import Indices
from gslf_uq.errors import InputError
from gslf_uq.meshes.form_cache import Compilable

NOT_APPLIED = (
    "a Dirichlet condition is not on the space of the equation, so DOLFINx would leave it out of "
    "the matrix. Interpolate its data first: g = fem.Function(V); g.interpolate(data); "
    "fem.dirichletbc(g, dofs)."
)


class Conditions:
    """The spaces of the conditions and of the forms' arguments in one solve."""

    def __init__(self) -> None:
        self._constrained: list[Any] = []
        self._solved_in: dict[int, Any] = {}

    def noting(self, original: Callable[..., None]) -> Callable[..., None]:
        """A constructor of `DirichletBC` that takes note."""

        def __init__(condition: Any, *arguments: Any, **keywords: Any) -> None:
            original(condition, *arguments, **keywords)
            self._constrained.append(condition._cpp_object.function_space)

        return __init__

    def witness(self, form: Compilable) -> None:
        for argument in form.arguments() if isinstance(form, ufl.Form) else ():
            space = argument.ufl_function_space()
            self._solved_in[id(space._cpp_object)] = space

    def fields_of(self, size: int) -> Indices | None:
        """The part that each unknown belongs to, if a mixed space has so many unknowns."""
        for space in self._solved_in.values():
            if space.ufl_element().is_mixed and space.dofmap.index_map.size_local == size:
                fields = np.zeros(size, np.int32)
                for part in range(1, space.num_sub_spaces):
                    fields[space.sub(part).dofmap.list] = part
                return fields
        return None

    def require_applied(self) -> None:
        spaces = [space._cpp_object for space in self._solved_in.values()]
        if spaces and not all(any(s.contains(c) for s in spaces) for c in self._constrained):
            raise InputError(NOT_APPLIED)

    def clear(self) -> None:
        self._constrained.clear()
        self._solved_in.clear()
