"""The covariance of a GSLF between two points.

With the times T and T' at which the points read the Lévy path, the paper's formula amounts to
Cov(L, L') = Var l(1)·E min(T, T') + (E l(1))²·Cov(T, T').
"""

import functools
import math
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.moments import Moments
from gslf_uq.fields.laws import stairs
from gslf_uq.fields.laws.clock import REACH, Clock
from gslf_uq.fields.laws.moments import statistic
from gslf_uq.fields.laws.poles import BOUND_IT
from gslf_uq.fields.laws.quadrature import adaptive, normal_rule
from gslf_uq.fields.subordination import Subordination

_INNER_EDGES = np.array([-12, -8, -5, -2.5, 0, 2.5, 5, 8, 12])
_NEARBY = np.array([-6, -2, 0, 2, 6])
_BLOCK = 2**15


def covariance(
    rule: Subordination, gaussian: Moments, p: npt.ArrayLike, q: npt.ArrayLike
) -> Floats:
    """Cov(L(p), L(q))."""
    levy = rule.levy
    factors = np.array([levy.cumulant(2), levy.cumulant(1) ** 2])
    if not np.isfinite(factors).all():
        raise InputError(f"{levy} has no finite variance, so the field has no covariance.")
    columns = np.broadcast_arrays(
        gaussian.mean_at(p),
        gaussian.variance(p),
        gaussian.mean_at(q),
        gaussian.variance(q),
        gaussian.covariance(p, q),
        gaussian.increment_variance(p, q),
    )
    rows, inverse = np.unique(np.reshape(columns, (6, -1)).T, axis=0, return_inverse=True)
    clock = functools.lru_cache(64)(functools.partial(Clock, rule))
    values = []
    for row in rows:
        first, second = clock(*row[:2]), clock(*row[2:4])
        same = first is second and row[5] <= 0
        if same and (first.zones or first.diverges(2)):
            values.append(statistic(levy, first, 2))
        else:
            values.append(_between(factors, first, second, *row[4:]))
    return np.array(values)[inverse.reshape(columns[0].shape)]


def _between(factors: Floats, first: Clock, second: Clock, cross: float, increment: float) -> Any:
    """E min(T, T') and Cov(T, T') summed with `factors`, given Cov(W, W') and Var(W − W')."""
    if first.diverges(1) or second.diverges(1):
        raise InputError(f"F(W) has an infinite mean, so no covariance can be given. {BOUND_IT}")
    if first.constant or second.constant:
        fixed, other = (first, second) if first.constant else (second, first)
        time = fixed(np.zeros(1))
        times, weights = other.rule(np.union1d(other.levels(0), time))
        return factors[0] * (weights @ np.minimum(times, time))

    first.require_moment(2 if factors[1] else 1)
    second.require_moment(2 if factors[1] else 1)
    product = first.std * second.std
    sign, gap = math.copysign(1, cross), 1 - abs(cross) / product
    if sign > 0 and gap < 0.01 and 0.5 < first.std / second.std < 2:
        # 1 − ρ from the increment, which keeps its digits as the points close in.
        gap = (increment - (first.std - second.std) ** 2) / (2 * product)
    gap = max(gap, 1e-32)
    if first.step and stairs.few_enough(first) and stairs.few_enough(second):
        a = stairs.Stairs(first, first.step, mirrored=False)
        b = stairs.Stairs(second, first.step, mirrored=sign < 0)
        # Averaging over the steps is much faster, and will do if it gets both variances right.
        errors = np.abs(
            [a.moments() - first.smoothed_moments, b.moments() - second.smoothed_moments]
        )
        error = factors @ (errors.max(axis=0) + np.array([0, first.step**2 / 12]))
        if error > 2e-7 * np.min([1, factors @ a.moments(), factors @ b.moments()]):
            return factors @ stairs.joint_moments(a, b, gap)
    spread = math.sqrt(gap * (2 - gap))
    for clock in (first, second):
        _require_smoothing(clock, spread, 2 if factors[1] else 1)
    return factors @ _integrated(first, second, sign * (1 - gap), spread)


def _require_smoothing(clock: Clock, spread: float, order: int) -> None:
    """Refuse where averaging T over its steps, or over the zones of its peaks, would show."""
    if not clock.zones:
        return
    mean, variance = clock.smoothed_moments
    times, weights = clock.moment_rule(1)
    if abs(weights @ times - mean) > 1e-6 * mean:
        raise InputError(
            f"at a pole of F, the steps are too many to sum and too large to average. {BOUND_IT}"
        )
    if order == 2 and spread * clock.std < 300 * max(zone.width for zone in clock.zones):
        if not clock.diverges(2):
            times, weights = clock.moment_rule(2)
            if abs(weights @ (times - mean) ** 2 - variance) < 1e-6 * variance:
                return
        raise InputError(
            f"W is too strongly correlated between the points to resolve a pole of F. {BOUND_IT}"
        )


def _integrated(first: Clock, second: Clock, rho: float, spread: float) -> Floats:
    """E min(T, T') and Cov(T, T'), over Z' = ρZ + spread·Y and then Z, cut at every kink."""
    means = first.smoothed_moments[0], second.smoothed_moments[0]
    features = np.union1d(np.setdiff1d(second.edges, np.arange(-REACH, REACH + 1)), second.breaks)
    fixed = features.size + _INNER_EDGES.size
    width = fixed + second.pieces.directions.size

    def given(z: Floats) -> Floats:
        centres = rho * z
        edges = np.full((z.size, width), float(_INNER_EDGES[0]))
        edges[:, : features.size] = (features - centres[:, None]) / spread
        edges[:, features.size : fixed] = _INNER_EDGES
        equal, row, run = second.crossings(first.unstepped(z))
        edges[row, fixed + run] = (equal - centres[row]) / spread
        edges = np.sort(np.clip(edges, _INNER_EDGES[0], _INNER_EDGES[-1]), axis=1)
        row, column = np.nonzero(np.diff(edges, axis=1))
        y, weights = normal_rule(edges[row, column], edges[row, column + 1])
        own, others = first.smoothed(z), second.smoothed(centres[row, None] + spread * y)
        least = np.bincount(row, (weights * np.minimum(own[row, None], others)).sum(axis=1))
        excess = np.bincount(row, (weights * (others - means[1])).sum(axis=1))
        # The square sets the scale of the tolerance, where the covariance itself is nearly 0.
        product = (own - means[0]) * excess
        return np.array([least, product, (own - means[0]) ** 2 + 1e-6 * means[0] ** 2])

    def integrands(z: Floats) -> Floats:
        blocks = np.array_split(z, z.size * width // _BLOCK + 1)
        least, product, scale = np.concatenate([given(block) for block in blocks], axis=1)
        return np.array([least, product + scale, scale])

    # Between points close together, the kinks of the inner integral are only slightly blurred.
    edges = first.edges
    if spread < 0.3:
        blurred = np.add.outer(np.append(first.breaks, second.breaks / rho), spread * _NEARBY)
        edges = np.union1d(edges, np.clip(blurred, -REACH, REACH))
    least, shifted, scale = adaptive(integrands, edges, 1e-10)[0]
    return np.array([least, shifted - scale])
