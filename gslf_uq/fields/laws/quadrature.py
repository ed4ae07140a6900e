"""Gauss rules: on panels, adaptive, and of a discrete measure."""

from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats

ORDER = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_MOST_PANELS = 2**13


def gauss(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights, of shape (panels, ORDER)."""
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _NODES), half * _WEIGHTS


def normal_rule(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for integrals against the standard normal density."""
    z, weights = gauss(low, high)
    return z, weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def adaptive(
    integrands: Callable[[Floats], Floats], edges: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Integrate several functions against the normal density, bisecting panels as needed.

    `integrands` maps n nodes to an array of shape (k, n). The tolerance is for each panel,
    relative to the whole integral. Returns the k integrals and the edges of the final panels.
    """

    def panel_sums(low: Floats, high: Floats) -> Floats:
        z, weights = normal_rule(low, high)
        return (integrands(z.ravel()).reshape(-1, *z.shape) * weights).sum(axis=2)

    low, high = edges[:-1], edges[1:]
    coarse = panel_sums(low, high)
    allowed = tolerance * np.abs(coarse).sum(axis=1, keepdims=True) + 1e-300
    total, found = np.zeros(len(coarse)), [edges]
    for _ in range(40):
        middle = (low + high) / 2
        halves = panel_sums(np.concatenate([low, middle]), np.concatenate([middle, high]))
        left, right = np.split(halves, 2, axis=1)
        split = (np.abs(left + right - coarse) > allowed).any(axis=0)
        total += (left + right)[:, ~split].sum(axis=1)
        coarse = np.concatenate([left[:, split], right[:, split]], axis=1)
        found.append(middle[split])
        low = np.concatenate([low[split], middle[split]])
        high = np.concatenate([middle[split], high[split]])
        if not 0 < low.size < _MOST_PANELS:
            break
    return total + coarse.sum(axis=1), np.unique(np.concatenate(found))


def condensed(points: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule, of at most ORDER nodes, of positive masses at sorted points (by Lanczos)."""
    if points.size <= ORDER:
        return points, masses
    total, centre, radius = masses.sum(), (points[0] + points[-1]) / 2, np.ptp(points) / 2
    x = (points - centre) / radius
    previous, vector = np.zeros_like(x), np.sqrt(masses / total)
    diagonal, beside = [], [0.0]
    for _ in range(ORDER):
        diagonal.append(vector @ (x * vector))
        following = (x - diagonal[-1]) * vector - beside[-1] * previous
        beside.append(np.sqrt(following @ following))
        if beside[-1] < 1e-10:
            break
        previous, vector = vector, following / beside[-1]
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return np.clip(centre + radius * nodes, points[0], points[-1]), total * vectors[0] ** 2


def thinned(points: Floats, masses: Floats, width: float) -> tuple[Floats, Floats]:
    """Fewer signed masses that give the same sums of functions smooth on the scale `width`.

    On each panel of that width they integrate the polynomials of degree below ORDER alike.
    """
    panels = np.floor(points / width)
    (starts,) = np.nonzero(np.diff(panels, prepend=-np.inf))
    if points.size <= 2 * ORDER * starts.size:
        return points, masses
    values = np.polynomial.legendre.legvander(2 * (points / width - panels) - 1, ORDER - 1)
    moments = np.add.reduceat(values.T * masses, starts, axis=1).T
    basis = np.polynomial.legendre.legvander(_NODES, ORDER - 1)
    nodes = gauss(width * panels[starts], width * (panels[starts] + 1))[0]
    return nodes.ravel(), np.dot(moments, np.linalg.inv(basis)).ravel()
