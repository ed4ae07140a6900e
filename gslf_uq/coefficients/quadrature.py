"""Integrals of data that a fixed rule would miss: narrow peaks, small patches and thin bands.

Simplices are divided where the rule's error is large, or where interval arithmetic allows values
far beyond those seen. Each is cut along the data's jumps before the rule is applied.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import basix
import numpy as np

from gslf_uq.arrays import Floats, Indices, for_kernel
from gslf_uq.coefficients.fitting import follow
from gslf_uq.meshes.mesh import volumes_of
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.sample import Integrand, Simplices, Sites
from gslf_uq.meshes.simplex import kernel

# The tolerance and the most leaves, by whether the data are random: fixed ones are integrated once.
_EFFORT = {False: (1e-5, 200_000), True: (1e-3, 20_000)}
_MOST_ROUNDS = 40
_CHUNK = 100_000
# Bounds up to this many times the spread of the values seen are put down to their overestimation.
_SLACK = 4
# Corners move inwards by this share, so that a jump along a side belongs to neither simplex.
_INSET = 1e-7


class Integrals(NamedTuple):
    """The moments ∫ f λ of each simplex; and in all ∫ |f|, its error, and the largest |f|."""

    moments: Floats
    size: float
    error: float
    peak: float


@dataclass(frozen=True)
class _Leaves:
    """Parts of the simplices `source`, with their corners in its barycentric coordinates."""

    source: Indices
    corners: Floats
    measures: Floats
    moments: Floats
    sizes: Floats
    errors: Floats
    peaks: Floats

    def __getitem__(self, rows: Indices) -> "_Leaves":
        return _Leaves(*(array.take(rows, axis=0) for array in vars(self).values()))

    def __add__(self, other: "_Leaves") -> "_Leaves":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Leaves(*map(np.concatenate, pairs))


def integrate(
    integrand: Integrand,
    simplices: Simplices,
    measures: Floats,
    size: float = 0.0,
    lenience: float = 0.0,
) -> Integrals:
    """Integrate to a tolerance relative to ∫ |f|, or to `size` if that is larger.

    A part whose error is within `lenience` times its own integral counts as exact.
    """
    count, corners = simplices.corners.shape
    if not count:
        return Integrals(np.zeros((0, corners)), 0.0, 0.0, 0.0)
    chunks = (np.arange(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK))
    first, *others = (_screened(integrand, simplices, measures, rows) for rows in chunks)
    leaves = sum(others, first)
    tolerance, room = _EFFORT[integrand.is_random]
    room += 2**corners * np.count_nonzero(np.isinf(leaves.errors))
    for _ in range(_MOST_ROUNDS if corners > 1 else 0):
        allowed = tolerance * max(leaves.sizes.sum(), size)
        errors = np.maximum(leaves.errors - lenience * leaves.sizes, 0)
        if not errors.sum() > allowed or room <= 0:
            break
        order = np.argsort(errors)
        kept = int(np.searchsorted(np.cumsum(errors[order]), allowed / 2, "right"))
        # The worst go first, so that a peak is found before the room is spent on its flanks.
        kept = max(kept, len(order) - max(room // 2 ** (corners + 1), 64))
        children = _divided(integrand, simplices, leaves[order[kept:]])
        leaves, room = leaves[order[:kept]] + children, room - len(children.source)
    moments = _sums(leaves.source, leaves.moments, count)
    return Integrals(
        moments, *map(float, (leaves.sizes.sum(), leaves.errors.sum(), leaves.peaks.max()))
    )


def _screened(
    integrand: Integrand, simplices: Simplices, measures: Floats, rows: Indices
) -> _Leaves:
    """The first leaves: whole simplices by the rule of degree 2, checked against the corners."""
    corners, measures = simplices.corners.shape[1], measures[rows]
    weights = rule("quadrature", corners - 1)
    whole = np.broadcast_to(np.eye(corners), (len(rows), corners, corners))
    apart = _apart(simplices, rows, whole, _INSET)
    x = simplices.vertices.x[:, simplices.corners[rows]] @ weights.T
    inner = _values(integrand, x, apart.roots, {})
    outer = _values(integrand, apart.x, apart.roots, {})
    # A singularity may lie on a corner.
    outer = np.where(np.isfinite(outer), outer, 0.0)
    seen = np.hstack([inner, outer])
    errors = np.abs(inner.mean(axis=1) - outer.mean(axis=1))
    errors += _hidden(integrand, apart, seen.min(axis=1), seen.max(axis=1))
    if corners > 1 and (level_sets := integrand.level_sets()):
        # Rules can agree by chance across a jump.
        crossed = follow(level_sets, apart, _reference(len(rows), corners)).parent[len(rows) :]
        errors[crossed] = np.inf
    moments = measures[:, None] * inner @ weights / len(weights)
    sizes, peaks = measures * np.abs(inner).mean(axis=1), np.abs(inner).max(axis=1)
    return _Leaves(rows, whole, measures, moments, sizes, measures * errors, peaks)


def _divided(integrand: Integrand, simplices: Simplices, parents: _Leaves) -> _Leaves:
    """The children of leaves, each with a share of how far they moved their parent's integral."""
    source, corners, dimension = parents.source, parents.corners, parents.corners.shape[1] - 1
    for _ in range(dimension):
        source, corners = (
            np.tile(source, 2),
            _bisected(corners, _positions(simplices, source, corners)),
        )
    count, family = len(source), 2**dimension
    measures = np.tile(parents.measures / family, family)

    reference = _reference(count, dimension + 1)
    pieces = follow(integrand.level_sets(), _apart(simplices, source, corners, 0.0), reference)
    local = pieces.points[pieces.cells]
    axes = tuple(range(dimension))
    shares = math.factorial(dimension) * volumes_of(pieces.points, pieces.cells, axes)
    local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
    points, weights = _fine_rule(dimension)
    leaf = pieces.parent
    places = _products(points[None], _products(local, corners[leaf]))
    x = _positions(simplices, source[leaf], places)
    values = _values(integrand, x, simplices.roots[source[leaf]], pieces.bands)
    weighted = values * weights * (shares * measures[leaf])[:, None]
    moments = _sums(leaf, np.einsum("nq,nqi->ni", weighted, places), count)

    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(low, leaf, values.min(axis=1))
        np.maximum.at(high, leaf, values.max(axis=1))
        moved = moments.reshape(family, -1, dimension + 1).sum(axis=0) - parents.moments
    errors = np.tile(np.abs(moved).sum(axis=1) / family, family)
    errors += measures * _hidden(integrand, _apart(simplices, source, corners, _INSET), low, high)
    sizes = np.bincount(leaf, np.abs(weighted).sum(axis=1), count)
    return _Leaves(source, corners, measures, moments, sizes, errors, np.maximum(-low, high))


def _hidden(integrand: Integrand, simplices: Simplices, low: Floats, high: Floats) -> Floats:
    """How far the values may lie beyond those seen, where that is suspicious."""
    least, most = integrand.bounds(simplices)
    with np.errstate(invalid="ignore"):
        excess = np.maximum(low - least, most - high)
        rounding = 1e-9 * np.maximum(-low, high)
        return np.where(excess > _SLACK * (high - low) + rounding, excess, 0.0)


def _values(integrand: Integrand, x: Floats, roots: Indices, bands: dict[str, Floats]) -> Floats:
    """The integrand at points of shape (d, simplices, points on each)."""
    each = x.shape[2]
    repeated = {name: np.repeat(values, each) for name, values in bands.items()}
    sites = Sites(x.reshape(len(x), -1), np.repeat(roots, each), bands=repeated)
    return np.broadcast_to(integrand(sites), len(sites)).reshape(-1, each)


def _positions(simplices: Simplices, source: Indices, places: Floats) -> Floats:
    x = simplices.vertices.x[:, simplices.corners[source]]
    # From the first corner, so that a coordinate that all corners share stays exact.
    return x[..., :1] + _products(places, (x - x[..., :1]).transpose(1, 2, 0)).transpose(2, 0, 1)


def _products(left: Floats, right: Floats) -> Floats:
    """`left @ right` for stacks of tiny matrices, for each of which NumPy would call BLAS."""
    return _multiply(for_kernel(left, np.float64), for_kernel(right, np.float64))


@kernel
def _multiply(left: Floats, right: Floats) -> Floats:
    products = np.empty((len(right), left.shape[1], right.shape[2]))
    for n in range(len(right)):
        m = min(n, len(left) - 1)
        for i in range(left.shape[1]):
            for j in range(right.shape[2]):
                total = 0.0
                for k in range(left.shape[2]):
                    total += left[m, i, k] * right[n, k, j]
                products[n, i, j] = total
    return products


def _apart(simplices: Simplices, source: Indices, corners: Floats, inset: float) -> Simplices:
    """Leaves as simplices that share no vertex."""
    x = _positions(simplices, source, corners + inset * (corners.mean(axis=1)[:, None] - corners))
    roots, numbers = simplices.roots[source], np.arange(x[0].size, dtype=np.int32)
    vertices = Sites(x.reshape(len(x), -1), np.repeat(roots, x.shape[2]))
    return Simplices(vertices, numbers.reshape(x.shape[1:]), roots)


def _reference(count: int, corners: int) -> Floats:
    return np.tile(np.eye(corners)[:, 1:], (count, 1))


def _bisected(corners: Floats, x: Floats) -> Floats:
    """The first halves of all leaves, then the second, across their longest edges."""
    edges = np.array(list(combinations(range(corners.shape[1]), 2)))
    lengths = np.square(x[..., edges[:, 0]] - x[..., edges[:, 1]]).sum(axis=0)
    rows, (start, end) = np.arange(len(corners)), edges[lengths.argmax(axis=1)].T
    first, second = corners.copy(), corners.copy()
    first[rows, end] = second[rows, start] = (corners[rows, start] + corners[rows, end]) / 2
    return np.concatenate([first, second])


@cache
def _fine_rule(dimension: int) -> tuple[Floats, Floats]:
    """Barycentric points, and weights that sum to 1, of degree 4."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)
    points, weights = map(np.asarray, basix.make_quadrature(cell[dimension - 1], 4))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def _sums(groups: Indices, rows: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, count) for column in rows.T])
