"""How much of a coefficient each level misses, along each axis. This takes no solve, and no mesh.

Lines are divided as each level divides them, and the means of a and of 1/a that the level has on
each part are compared with the true ones. A seam shows in 1/a across it, and a channel in a.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.coefficients.fitting import follow
from gslf_uq.coefficients.quadrature import integrate
from gslf_uq.errors import SampleError
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.sample import Integrand, LevelSet, Simplices, Sites
from gslf_uq.meshes.transects import Run, Transects
from gslf_uq.study.audit.decay import continued, from_here_on, plateau
from gslf_uq.study.audit.findings import MOST_HIDDEN
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.known.cell_data import CellField
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample
from gslf_uq.study.model.piecewise import Piecewise

_LINES = {1: 1, 2: 2, 3: 1}  # along each axis, in each trial
_SEGMENTS = 4096  # in each trial
_FEWEST_LEVELS = 4
_SUSPECT = 1.5  # times the values around it, that interval arithmetic may allow on a segment
_LENIENCE = 0.25
# The adaptive loop has refined about every cell up to this level, whatever its indicator saw.
_BLIND_LEVEL = 3


@dataclass(frozen=True)
class Unresolved:
    """How much of a coefficient one kind of mesh misses.

    Attributes:
        unresolved: The shares in features that a level misses, as axes × (a, 1/a) × levels.
        signed: For each axis and power, the relative errors of the lines' totals: trials × levels.
    """

    unresolved: Floats
    signed: Floats


@dataclass(frozen=True)
class CoefficientAudit:
    """The misses of each kind of mesh, and the largest a and 1/a of each trial."""

    uniform: Unresolved
    fitted: Unresolved
    #: For unfitted and fitted meshes, what leaves no trace for an error indicator to find.
    traceless: tuple[Floats, Floats]
    peaks: Floats
    #: How many levels were looked at. The others are extrapolated.
    levels: int

    def of(self, method: Method) -> Unresolved:
        misses = self.fitted if is_fitted(method) else self.uniform
        if not is_adaptive(method):
            return misses
        unseen = self.traceless[is_fitted(method)][..., _BLIND_LEVEL - 1, None]
        return Unresolved(np.maximum(misses.unresolved, unseen), misses.signed)


def audit_coefficient(model: Model, part: Piecewise | None) -> CoefficientAudit:
    mesh = model.domain.mesh(1)
    outcomes, levels = [], _FEWEST_LEVELS
    if part and part.names:
        transects = Transects(mesh, _materials(model, part))
        count = trial_count(model) if mesh.dimension > 1 or model.pde.is_random else 1
        rng = np.random.default_rng(model.study.seed)
        axes = list(range(mesh.dimension)) * _LINES[mesh.dimension]
        lines = [[run for axis in axes for run in transects.runs(axis, rng)] for _ in range(count)]
        cells = np.mean([sum(run.cells for run in runs) for runs in lines])
        levels = max(int(np.log2(_SEGMENTS / cells)), _FEWEST_LEVELS)
        count = min(count, max(round(2 * count * _SEGMENTS / (cells * 2**levels)), 4))
        outcomes = over_trials(model, count, partial(_trial, model, part, transects, levels, lines))
    if not outcomes:
        outcomes = [(np.zeros((2, 3, mesh.dimension, 2, levels)), np.zeros(2))]
    defects, peaks = map(np.array, zip(*outcomes, strict=True))
    if mesh.dimension == 1:
        # A line conducts as its harmonic mean.
        defects[..., 0, :] = 0
    whole, thin = np.moveaxis(continued(defects[:, :, :2].mean(axis=0)), 1, 0)
    traceless = plateau(thin)
    if mesh.dimension > 1:
        # A seam that crosses the cells at a slant leaks until it is two of them thick.
        traceless = np.concatenate([traceless[..., :1], traceless[..., :-1]], axis=-1)
    coarse = from_here_on(whole * (whole > MOST_HIDDEN))
    unresolved = np.maximum.reduce([plateau(whole), traceless, coarse])
    signed = np.moveaxis(defects[:, :, 2], 0, -2).reshape(2, -1, len(defects), levels)
    uniform, fitted = map(Unresolved, unresolved, signed)
    return CoefficientAudit(uniform, fitted, (traceless[0], traceless[1]), peaks, levels)


def _materials(model: Model, part: Piecewise) -> Indices:
    """A number for each level-1 cell. Every mesh has the jumps between those that differ."""
    used = (model.known[name] for name in model.pde.interfaces.known_beneath(part.names))
    columns = [known.values for known in used if isinstance(known, CellField)]
    if not columns:
        return part.choice
    return np.unique([part.choice, *columns], axis=1, return_inverse=True)[1]


@dataclass(frozen=True)
class _Reciprocal:
    a: Datum
    is_random = True

    def __call__(self, sites: Sites) -> Floats:
        return 1 / self.a(sites)

    def level_sets(self) -> Mapping[str, LevelSet]:
        return self.a.level_sets()

    def bounds(self, simplices: Simplices) -> tuple[Floats, Floats]:
        low, high = self.a.bounds(simplices)
        return 1 / high, 1 / np.maximum(low, 0)


def _trial(
    model: Model,
    part: Piecewise,
    transects: Transects,
    levels: int,
    lines: list[list[Run]],
    sample: PdeSample,
) -> tuple[Floats, Floats]:
    """The defects, as (unfitted, fitted) × `_defects` × axes × (a, 1/a) × levels, and the peaks."""
    a, dimension, runs = Datum(sample, part), model.domain.dimension, lines.pop(0)
    nodes = [run.nodes(levels + 1) for run in runs]
    fine, peaks = _exact(a, *transects.segments(runs, nodes))

    # All levels are taken at once, as so many more runs.
    strides = [2 ** (levels - level) for level in range(levels)]
    true = np.hstack([fine.reshape(2, -1, stride).sum(axis=2) for stride in strides])
    coarse = [row[::stride] for stride in strides for row in nodes]
    segments, places = transects.segments(runs * levels, coarse)
    lengths = np.diff(places[segments.corners])[:, 0]
    starts = np.cumsum([0, *(len(row) - 1 for row in coarse[:-1])])
    along = np.array([[run.axis == axis for run in runs] for axis in range(dimension)])
    weights = along * [np.ptp(run.places) for run in runs]
    weights /= weights.sum(axis=1, keepdims=True)

    defects: list[Floats] = []
    for level_sets in ({}, {} if part.is_continuous else a.level_sets()):
        if level_sets or not defects:
            seen = _represented(model, a, level_sets, segments, places)
            by_run = _defects(true / lengths, seen / lengths, lengths, starts)
        defects.append(np.einsum("kplr,ar->kapl", by_run.reshape(3, 2, levels, -1), weights))
    return np.array(defects), peaks


def _exact(a: Datum, segments: Simplices, places: Floats) -> tuple[Floats, Floats]:
    """Compute ∫ a and ∫ 1/a on each of the finest segments, and the largest a and 1/a."""
    parent, lengths, values = _on_pieces(a, a.level_sets(), segments, places, np.array([0.5]))
    if not (np.isfinite(values) & (values > 0)).all():
        raise SampleError("the coefficient is not positive and finite")
    powers = np.array([values, 1 / values])
    integrals = np.array([np.bincount(parent, lengths * g) for g in powers])
    peaks, lengths = powers.max(axis=1), np.bincount(parent, lengths)
    low, high = a.bounds(segments)
    bounded: list[tuple[Integrand, Floats]] = [(a, high), (_Reciprocal(a), 1 / np.maximum(low, 0))]
    for k, (g, bound) in enumerate(bounded):
        seen = np.zeros(len(segments))
        np.maximum.at(seen, parent, powers[k])
        if len(rows := np.flatnonzero(bound > _SUSPECT * maximum_filter1d(seen, 3))):
            suspects = Simplices(segments.vertices, segments.corners[rows], segments.roots[rows])
            found = integrate(g, suspects, lengths[rows], integrals[k].sum(), _LENIENCE)
            integrals[k, rows], peaks[k] = found.moments.sum(axis=1), max(peaks[k], found.peak)
    return integrals, peaks


def _represented(
    model: Model, a: Datum, level_sets: Mapping[str, LevelSet], segments: Simplices, places: Floats
) -> Floats:
    """Compute ∫ a and ∫ 1/a on each segment, as a mesh with that spacing has them."""
    # The simplices between two planes of a grid sample these places, and conduct side by side.
    shares = np.cumsum(rule(a.part.space, model.domain.dimension), axis=1)
    shares = np.unique(shares[:, :-1].round(12))
    parent, lengths, values = _on_pieces(a, level_sets, segments, places, shares)
    return np.array([np.bincount(parent, lengths * g) for g in (values, 1 / values)])


def _on_pieces(
    a: Datum,
    level_sets: Mapping[str, LevelSet],
    segments: Simplices,
    places: Floats,
    shares: Floats,
) -> tuple[Indices, Floats, Floats]:
    """Cut the segments. Returns each piece's segment, length, and mean of a at shares of it."""
    pieces = follow(level_sets, segments, places[:, None])
    parent, ends = pieces.parent, pieces.points[pieces.cells, 0]
    low, high = places[segments.corners[parent]].T[..., None]
    within = (ends[:, :1] + shares * np.diff(ends) - low) / (high - low)
    x = segments.x[:, parent]
    x = x[..., :1] + within * np.diff(x)
    bands = {name: values.repeat(len(shares)) for name, values in pieces.bands.items()}
    sites = Sites(x.reshape(len(x), -1), segments.roots[parent].repeat(len(shares)), bands=bands)
    return parent, np.abs(np.diff(ends)[:, 0]), a(sites).reshape(-1, len(shares)).mean(axis=1)


def _defects(true: Floats, seen: Floats, lengths: Floats, starts: Indices) -> Floats:
    """Compute each run's defect, the part that leaves no trace, and the error of its total.

    The defect of a segment is of second order in a small error, and equal to a large one. It counts
    as a length of the material around, so that a seam is not lost beside a thick layer of clay.
    """

    def over_runs(values: Floats) -> Floats:
        return np.add.reduceat(values * lengths, starts, axis=-1)

    counts, length = np.diff(starts, append=len(lengths)), over_runs(np.ones(len(lengths)))
    before, after = np.arange(len(lengths)) - 1, np.arange(len(lengths)) + 1
    before[starts], after[starts + counts - 1] = starts, starts + counts - 1
    around = np.array([seen[:, before], seen, seen[:, after]])
    least, most = around.min(axis=0), around.max(axis=0)
    total, total_seen = over_runs(true), over_runs(seen)

    excess = (true - seen) * ((true - seen) / np.maximum(true, seen))
    excess /= np.minimum(most, np.repeat(total / length, counts, axis=1))
    defect = over_runs(np.array([excess, excess * (true - most > 2 * (most - least))]))
    signed = (total_seen - total) / np.maximum(total, total_seen)
    return np.array([*(defect / (length + defect)), signed])
