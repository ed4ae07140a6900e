"""Compiling a user's forms once, although every sample writes them anew on a mesh of its own."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import basix.ufl
import dolfinx.jit
import ufl
from mpi4py import MPI

from gslf_uq.errors import InputError
from gslf_uq.meshes.form_cache import Compilable, form_cache, signature

#: So many solves on one kind of mesh may bring new forms, as branches of the user's code do.
MOST_COMPILING_SOLVES = 5
_RECOMPILING = (
    "this form compiles anew for each sample, because a number that changes is written into it. "
    'Wrap the number in a Constant, as in dolfinx.fem.Constant(sample.mesh, sample.value("load")).'
)

_compile = dolfinx.jit.ffcx_jit
_ANY_DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
_CONSTANTS_OF_A_SOLVE = 1000


def _skip_to_constants_of_equal_digits() -> None:
    """Use up numbers of Constants that would soon gain a digit.

    UFL sorts Constants by their numbers as text, so that would change a form's signature.
    """
    count = ufl.Constant(_ANY_DOMAIN).count()
    if (remaining := 10 ** max(len(str(count)), 3) - count) <= _CONSTANTS_OF_A_SOLVE:
        for _ in range(remaining):
            ufl.Constant(_ANY_DOMAIN)


class Compiler:
    """A stand-in for `dolfinx.jit.ffcx_jit` that keeps what it has compiled or loaded."""

    def __init__(self) -> None:
        #: Each is shown every form and expression.
        self.witnesses: list[Callable[[Compilable], None]] = []
        #: Whether the current solve has brought a new one.
        self.has_compiled = False
        self._compiled: dict[tuple[str, str], Any] = {}
        self._compiling_solves = Counter[Hashable]()
        self._kind: Hashable = None

    @property
    def has_refused(self) -> bool:
        return self._compiling_solves[self._kind] > MOST_COMPILING_SOLVES

    def begin(self, kind: Hashable) -> None:
        """Start a solve, on a kind of mesh that may have forms of its own."""
        self._kind, self.has_compiled = kind, False
        _skip_to_constants_of_equal_digits()

    def __call__(
        self,
        comm: MPI.Comm,
        form: Compilable,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
    ) -> Any:
        for witness in self.witnesses:
            witness(form)
        key = signature(form), repr((form_compiler_options, jit_options))
        if key not in self._compiled:
            self._compiling_solves[self._kind] += not self.has_compiled
            self.has_compiled = True
            if self.has_refused:
                raise InputError(_RECOMPILING)
            with form_cache([form], key[1]) as folder:
                options = (jit_options or {}) | {"cache_dir": folder}
                self._compiled[key] = _compile(comm, form, form_compiler_options, options)
        return self._compiled[key]
