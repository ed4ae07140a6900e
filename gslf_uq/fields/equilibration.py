"""How finely to approximate a GSLF for a given mesh."""

import math
from typing import NamedTuple

from gslf_uq.errors import InputError
from gslf_uq.fields import checks


class Approximation(NamedTuple):
    """The step ε of the Lévy path, and the number N of Karhunen–Loève terms."""

    step: float
    terms: int | None


def equilibrated(
    h: float, kappa: float, delta: float = 1, beta: float | None = None
) -> Approximation:
    """Match the field's error to a mesh's, by the rule of Merkle and Barth, section 8.

    Args:
        h: The mesh size.
        kappa: The rate κ > 0 of the finite element error in H¹.
        delta: δ in (0, 1], such that E|l(t)|^s = O(t^δ).
        beta: β > 0, such that Σ λ_i i^β is finite.

    Returns:
        `step`, which is ε = h^(2κ), and `terms`, which is ⌈h^(−4κ/(βδ))⌉, or None without `beta`.
    """
    for name, value in {"h": h, "kappa": kappa, "delta": delta}.items():
        checks.positive(name, value)
    if delta > 1:
        raise InputError(f"delta must lie in (0, 1], not at {delta}.")
    if beta is not None:
        checks.positive("beta", beta)
    power = None if beta is None else -4 * kappa / (beta * delta)
    if max(abs(2 * kappa), abs(power or 0)) * abs(math.log(h)) > 700:
        raise InputError(f"h = {h} asks for a step or terms out of range. Check kappa and beta.")
    # The factor keeps a whole number from being rounded up to the next.
    terms = None if power is None else math.ceil(h**power * (1 - 1e-14))
    return Approximation(float(h ** (2 * kappa)), terms)
