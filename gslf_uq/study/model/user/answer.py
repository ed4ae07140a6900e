"""What a user's function returns, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np
import ufl

from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.study.file.reading import blaming
from gslf_uq.user_pde.user_mesh import UserMesh


@dataclass(frozen=True, eq=False)
class Answer:
    """The numbers and the DOLFINx functions of one solve, by their names."""

    user_mesh: UserMesh
    numbers: dict[str, float] = field(default_factory=dict)
    functions: dict[str, dolfinx.fem.Function] = field(default_factory=dict)

    @property
    def mesh(self) -> SimplexMesh:
        return self.user_mesh.ours

    @classmethod
    def of(cls, returned: Any, user_mesh: UserMesh) -> "Answer":
        if not isinstance(returned, Mapping) or not all(isinstance(key, str) for key in returned):
            raise SampleError(
                f"the function returned {_kind(returned)}. It must return a dict of numbers and "
                'functions by name, such as {"tip": 0.3, "solution": uh}'
            )
        answer = cls(user_mesh)
        for name, value in returned.items():
            if isinstance(value, dolfinx.fem.Function):
                answer.functions[name] = _function(name, value, user_mesh)
            else:
                answer.numbers[name] = _number(name, value)
        return answer

    def require_names_of(self, first: tuple[list[str], list[str]]) -> None:
        for kind, own, usual in zip(
            ("number", "function"), ({*self.numbers}, {*self.functions}), first, strict=True
        ):
            if odd := sorted(own ^ {*usual}):
                raise SampleError(
                    f"the {kind} '{odd[0]}' is returned for some samples only. Return the same "
                    "names from every call"
                )


def _function(
    name: str, function: dolfinx.fem.Function, user_mesh: UserMesh
) -> dolfinx.fem.Function:
    space = function.function_space
    if space.mesh.ufl_domain() is not user_mesh.mesh.ufl_domain():
        raise SampleError(
            f"the function '{name}' is not on sample.mesh. Build the spaces from it in every call"
        )
    if space.component():
        function = function.collapse()
    if not np.isfinite(function.x.array).all():
        raise SampleError(f"the function '{name}' is not finite")
    return function


def _number(name: str, value: Any) -> float:
    if isinstance(value, ufl.Form) and not value.arguments():
        with blaming(f"the integral '{name}'"):
            value = dolfinx.fem.assemble_scalar(dolfinx.fem.form(value))
    elif isinstance(value, dolfinx.fem.Constant):
        value = value.value
    if not isinstance(value, int | float | np.ndarray | np.generic) or not (
        np.size(value) == 1 and np.asarray(value).dtype.kind in "biuf"
    ):
        raise SampleError(
            f"'{name}' is {_kind(value)}. Return a real number, an integral such as u*dx, or a "
            "dolfinx.fem.Function, and give each number a name of its own"
        )
    if not math.isfinite(number := float(np.asarray(value).item())):
        raise SampleError(f"the quantity '{name}' is {number}")
    return number


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, ufl.core.expr.Expr) and not isinstance(value, dolfinx.fem.Function):
        return "a UFL expression"
    return "None" if value is None else f"of type {type(value).__name__}"
