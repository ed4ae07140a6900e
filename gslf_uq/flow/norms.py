"""The distance between two solutions of the built-in equation."""

from collections.abc import Callable

from gslf_uq.choices import Norm
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes.norms.linear import Reference
from gslf_uq.meshes.norms.polynomial import Polynomials, norm_weights


def distance_from(reference: Solution, norm: Norm, length: float) -> Callable[[Solution], float]:
    """A function for the squared error of other solutions. Energy is ∫ a|∇e|² + c e²."""
    mesh, data = reference.mesh, reference.data
    if norm == "H1":
        tree = Reference(mesh, reference.values, length)
        return lambda solution: tree.squared_error(solution.mesh, solution.values)
    leakage = 0.0 if data.reaction is None else data.reaction.sum(axis=1) / mesh.volumes
    weights = (leakage, data.conductivity) if norm == "energy" else norm_weights(norm)
    finest = Polynomials.linear(mesh, reference.values)
    return lambda other: finest.squared_distance(
        Polynomials.linear(other.mesh, other.values), weights
    )
