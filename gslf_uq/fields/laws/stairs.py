"""E min(T, T') and Cov(T, T') for stepped times, as sums over the steps of T and T'.

The correlation of the two standard normal variables is 1 − gap ≥ 0; for a negative one, the
second variable is mirrored.
"""

import math
from itertools import product

import numpy as np
from scipy.special import ndtr, owens_t

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.laws.clock import LIKELY, REACH, Clock, mean_and_variance, normal_mass
from gslf_uq.fields.laws.quadrature import ORDER, normal_rule, thinned
from gslf_uq.fields.levy.paths import cell_of, start_of

_MOST_STEPS = 2**18
_BAND = 7.0


def few_enough(clock: Clock) -> bool:
    """Whether T is stepped, with few enough steps to sum over."""
    if clock.step is None:
        return False
    if np.ptp(clock.extremes(LIKELY)) >= _MOST_STEPS * clock.step:
        return False
    variation = np.abs(np.diff(clock.unstepped(np.clip(clock.edges, -LIKELY, LIKELY)))).sum()
    return bool(variation < _MOST_STEPS * clock.step)


class Stairs:
    """The steps of T/ε = base + Σ_j rise_j·[Z ≥ z_j], each to or from the cell `cells[j]`."""

    def __init__(self, clock: Clock, step: float, mirrored: bool) -> None:
        self.step = step
        first, last = cell_of(np.array(clock.extremes(LIKELY)), step)
        cells = np.arange(first + 1, last + 1)
        z, level, run = clock.crossings(start_of(cells, step), LIKELY)
        side = -1 if mirrored else 1
        order = np.argsort(side * z, kind="stable")
        z = side * z[order]
        # The base is read well clear of any step, so that rounding cannot count one twice.
        marks = np.concatenate([[-LIKELY], z[z < 0.1 - LIKELY], [0.1 - LIKELY]])
        skipped = int(np.diff(marks).argmax())
        clear = marks[skipped : skipped + 2].mean(keepdims=True)
        self.base = cell_of(clock.unstepped(side * clear), step)[0]
        order = order[skipped:]
        self.z, self.cells, self.runs = z[skipped:], cells[level][order], run[order]
        self.rises = side * clock.pieces.directions[self.runs]

    def moments(self) -> Floats:
        """The mean and variance of T."""
        masses = normal_mass(np.append(-np.inf, self.z), np.append(self.z, np.inf))
        return mean_and_variance(self.step * np.append(self.base, self.rises).cumsum(), masses)

    def blurred(self, centres: Floats, spread: float) -> Floats:
        """E (T/ε − base) for Z normal about each of the `centres`, of shape (panels, ORDER)."""
        z, rises = thinned(self.z, self.rises, spread)
        first = z.searchsorted(centres[:, 0] - _BAND * spread)
        last = z.searchsorted(centres[:, -1] + _BAND * spread)
        passed = np.append(0, rises.cumsum())[first]
        counts = last - first
        panel = np.repeat(np.arange(counts.size), counts)
        near = np.arange(panel.size) - np.repeat(counts.cumsum() - last, counts)
        z, rises = z[near], rises[near]
        sums = [
            np.bincount(panel, rises * ndtr((centres[panel, node] - z) / spread), counts.size)
            for node in range(ORDER)
        ]
        return np.transpose(passed + np.array(sums))

    def runs_apart(self) -> list[Indices]:
        return [np.nonzero(self.runs == run)[0] for run in np.unique(self.runs)]


def joint_moments(a: Stairs, b: Stairs, gap: float) -> Floats:
    """E min(T, T') and Cov(T, T')."""
    return np.array([a.step * _mean_minimum(a, b, gap), a.step**2 * _covariance(a, b, gap)])


def _mean_minimum(a: Stairs, b: Stairs, gap: float) -> float:
    """Σ_k P(T ≥ kε, T' ≥ kε), where each indicator is a constant plus a step in each run."""
    total = min(a.base, b.base)
    for one, other in ((a, b), (b, a)):
        total += (one.rises * (one.cells <= other.base)) @ ndtr(-one.z)
    for left, right in product(a.runs_apart(), b.runs_apart()):
        _, i, j = np.intersect1d(a.cells[left], b.cells[right], True, True)
        i, j = left[i], right[j]
        total += (a.rises[i] * b.rises[j]) @ _both_above(a.z[i], b.z[j], gap)
    return float(total)


def _both_above(h: Floats, k: Floats, gap: float) -> Floats:
    """P(Z ≥ h, Z' ≥ k), by Owen's formula."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    spread = math.sqrt(gap * (2 - gap))
    wedges = owens_t(h, ((k - h) / h + gap) / spread) + owens_t(k, ((h - k) / k + gap) / spread)
    return (ndtr(-h) + ndtr(-k) - ((h < 0) != (k < 0))) / 2 - wedges


def _covariance(a: Stairs, b: Stairs, gap: float) -> float:
    """Cov(T, T')/ε². Given the part √ρ·Y that Z and Z' share, T and T' are independent."""
    shared, spread = math.sqrt(1 - gap), math.sqrt(gap)
    edges = np.arange(-REACH, REACH + 1)
    if spread < 0.5:
        # Narrow panels, but only within reach of a step.
        width = 2 * spread
        stepped = np.unique(np.floor(np.concatenate([a.z, b.z]) / width))
        narrow = np.unique(np.add.outer(stepped, np.arange(-4, 6))) * width / shared
        edges = np.union1d(edges, np.clip(narrow, -REACH, REACH))
    y, weights = normal_rule(edges[:-1], edges[1:])
    means = [stairs.blurred(shared * y, spread) for stairs in (a, b)]
    first, second = (mean - np.vdot(weights, mean) for mean in means)
    return float(np.vdot(weights, first * second))
