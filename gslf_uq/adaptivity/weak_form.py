"""A second-order weak form, taken apart into what multiplies the test function and its gradient.

    F(u; v) = ∫ σ:∇v + r·v dx + ∫ g·v ds + ∫ g·v dS

The components of v are counted in one row, so r and g are vectors and the flux σ is a matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.algorithms.replace import Replacer
from ufl.classes import Expr, FixedIndex, Grad, Indexed
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_pre_traversal

from gslf_uq.errors import InputError

_INTEGRALS = ("cell", "exterior_facet", "interior_facet")


@dataclass(frozen=True)
class Term:
    """One integral of a form, with the factors of v and of ∇v in its integrand."""

    integral: ufl.Integral
    value: Expr
    flux: Expr


class WeakForm:
    """A residual F(uh; v), checked and taken apart.

    Attributes:
        components: The scalar space of each component of v.
        has_flux: For each component, whether the form holds its gradient.
        terms: Those of each kind of integral.
    """

    def __init__(self, F: ufl.Form | ufl.equation.Equation, uh: dolfinx.fem.Function) -> None:
        self.uh, self.form = uh, _residual(F, uh)
        self.components = [*scalar_spaces(uh.function_space)]
        (v,) = self.form.arguments()
        if len(self.components) != np.prod(v.ufl_shape):
            raise _refusal("the components of its space are tied, as in a symmetric tensor")
        self.terms: dict[str, list[Term]] = {kind: [] for kind in _INTEGRALS}
        self.has_flux = np.zeros(len(self.components), bool)
        for integral in remove_complex_nodes(expand_derivatives(self.form)).integrals():
            kind, differentiated = integral.integral_type(), _differentiated(integral, v)
            if kind not in _INTEGRALS:
                raise _refusal(f"it has a {kind} integral, whose load has no finite energy")
            if kind != "cell" and differentiated.any():
                raise _refusal(
                    "a facet integral holds the gradient of the test function, as Nitsche's method "
                    "and interior penalties do"
                )
            self.has_flux |= differentiated
            self.terms[kind].append(Term(integral, *_factors(integral.integrand(), v)))
        for k in np.flatnonzero(self.has_flux):
            if self.components[k].ufl_element().sobolev_space not in (ufl.H1, ufl.H2):
                raise _refusal("it differentiates a test function that is not continuous")

    def diffusivity(self, term: Term) -> Expr:
        """The diagonal of ∂σ/∂∇u, shaped like the flux: for σ = a∇u, every entry is a."""
        rows, columns = map(range, term.flux.ufl_shape)
        _, tangent = _factors(term.flux, self.uh)
        return ufl.as_matrix([[tangent[i, j, i, j] for j in columns] for i in rows])


def _residual(F: Any, uh: dolfinx.fem.Function) -> ufl.Form:
    """F with uh in the place of any trial function."""
    if not isinstance(uh, dolfinx.fem.Function):
        raise InputError(f"uh must be a dolfinx.fem.Function, not a {type(uh).__name__}.")
    if isinstance(F, ufl.equation.Equation):
        F = F.lhs - F.rhs if isinstance(F.rhs, ufl.Form) else F.lhs
    if not isinstance(F, ufl.Form) or not F.arguments():
        raise InputError(
            "F must be one UFL form with a test function, such as a - L. Write a system of blocks "
            "on a mixed element."
        )
    space = uh.function_space
    if F.ufl_domains() != (space.mesh.ufl_domain(),):
        raise _refusal("it is not on the mesh of uh alone")
    if any(argument.ufl_element() != space.ufl_element() for argument in F.arguments()):
        raise _refusal("its test or trial function has another element than uh")
    if len(F.arguments()) == 2:
        F = ufl.replace(F, {F.arguments()[1]: uh})
    if uh not in F.coefficients():
        raise InputError("F holds neither uh nor a trial function. Give the whole of a - L.")
    return F


def scalar_spaces(space: dolfinx.fem.FunctionSpace) -> Iterator[dolfinx.fem.FunctionSpace]:
    """The space of each component of a vector or mixed space."""
    if space.num_sub_spaces:
        for k in range(space.num_sub_spaces):
            yield from scalar_spaces(space.sub(k))
    elif space.ufl_element().reference_value_shape not in ((), (1,)):
        raise _refusal(f"it has {space.ufl_element().family_name} elements, which are not in H¹")
    else:
        yield space


def fixed_rule_degree(expression: Expr) -> int | None:
    """The degree of the rule that a function at quadrature points ties an expression to."""
    elements = [function.ufl_element() for function in extract_coefficients(expression)]
    return min((e.embedded_superdegree for e in elements if e.is_quadrature), default=None)


def _differentiated(integral: ufl.Integral, v: ufl.Argument) -> np.ndarray:
    """For each component of v, whether an integral holds its gradient."""
    found = np.zeros(v.ufl_shape or 1, bool)
    for node in unique_pre_traversal(integral.integrand()):
        gradients = (part for part in node.ufl_operands if isinstance(part, Grad))
        if any(isinstance(part.ufl_operands[0], ufl.Argument) for part in gradients):
            if isinstance(node, Grad):
                raise _refusal("it holds second derivatives of the test function")
            row = node.ufl_operands[1][0] if isinstance(node, Indexed) and v.ufl_shape else None
            found[int(row) if isinstance(row, FixedIndex) else slice(None)] = True
    return found.ravel()


def _factors(expression: Expr, function: Expr) -> tuple[Expr, Expr]:
    """The derivatives of an expression by a function's components, and by their gradients."""
    shape = Grad(function).ufl_shape
    count, d = int(np.prod(shape[:-1])), shape[-1]
    value = ufl.variable(_reshaped(function, (count,)))
    gradient = ufl.variable(_reshaped(Grad(function), (count, d)))
    substitutes = {
        function: _reshaped(value, function.ufl_shape),
        Grad(function): _reshaped(gradient, shape),
    }
    replaced = map_expr_dag(Replacer(substitutes), expression)
    by_value, by_gradient = (apply_derivatives(ufl.diff(replaced, by)) for by in (value, gradient))
    return by_value, by_gradient


def _reshaped(tensor: Expr, shape: tuple[int, ...]) -> Expr:
    if tensor.ufl_shape == shape:
        return tensor
    entries = np.empty(int(np.prod(shape)), object)
    for k, index in enumerate(np.ndindex(tensor.ufl_shape)):
        entries[k] = tensor[index] if index else tensor
    return ufl.as_tensor(entries.reshape(shape).tolist()) if shape else entries[0]


def _refusal(reason: str) -> InputError:
    return InputError(
        f"no indicator can be derived from this form: {reason}. Write one as a DG0 function: "
        "mark takes η, and in a study the function returns η² as 'indicator'."
    )
