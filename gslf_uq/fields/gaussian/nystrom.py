"""The Karhunen–Loève basis of any covariance, computed by Nyström's method."""

import functools
import math

import numpy as np
from scipy import linalg, special

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance, require_positive_definite
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.points import chunks, lattice
from gslf_uq.fields.gaussian.resolution import grid_of_tolerance

QUADRATURE_POINTS = 2000


class ComputedBasis(Basis):
    """The leading eigenpairs on the box of `grid`, with eigenfunctions interpolated on it.

    The eigenproblem does not depend on how many terms are kept, so neither do the terms.
    """

    terms: int

    def __init__(
        self, model: Covariance, grid: Grid, terms: int | None, variance_fraction: float | None
    ) -> None:
        self._grid = grid
        self._require_memory(terms or 1)
        points, weights = _quadrature(model, grid)
        self._values, extension = _eigenpairs(model, points, weights)
        self.terms = len(self._values)
        if variance_fraction is not None:
            terms = self._terms_holding(variance_fraction, model, points, extension)
        if terms is not None and terms > self.terms:
            raise InputError(
                f"terms must be at most {self.terms}, not {terms}: no more eigenvalues stand above "
                f"rounding error on {len(points)} quadrature points."
            )
        self.terms = terms or self.terms
        self._require_memory(self.terms)
        self._rule = model, points, extension[: self.terms].copy()
        self.at_nodes = _extend(*self._rule, grid.points())

    def eigenvalues(self, span: slice) -> Floats:
        return self._values[span]

    def eigenfunctions(self, span: slice, rows: Floats) -> Floats:
        return np.array([self._grid.interpolate(e, rows) for e in self.at_nodes[span]])

    def extended(self, span: slice, rows: Floats) -> Floats:
        model, points, extension = self._rule
        return _extend(model, points, extension[span], rows.T)

    def supremum(self, dimension: int) -> float:
        return float(np.abs(self.at_nodes).max())

    def _require_memory(self, terms: int) -> None:
        checks.require_memory(
            8.0 * (terms + 8) * self._grid.nodes,
            f"a basis of {terms} terms on {self._grid.nodes:.3g} nodes",
            "Lower terms or variance_fraction, or raise grid_step.",
        )

    def _terms_holding(
        self, fraction: float, model: Covariance, points: Floats, extension: Floats
    ) -> int:
        """Count the terms away from the quadrature points, where the last ones seem too large."""
        probes = points if len(points) == self._grid.nodes else self._grid.box.scattered(2048)
        held = np.cumsum(self._values * (_extend(model, points, extension, probes) ** 2).mean(1))
        total = model.variance(probes).mean()
        if held[-1] < (wanted := fraction * total * (1 - 1e-9)):
            raise InputError(
                f"variance_fraction = {fraction:g} is out of reach: all {len(held)} computed terms "
                f"hold {held[-1] / total:.6f}. Lower it, or use the sampler 'circulant'."
            )
        return int(np.searchsorted(held, wanted)) + 1


def _quadrature(model: Covariance, grid: Grid) -> tuple[Floats, Floats]:
    """The nodes of a small grid, on which the full series is then exact; or a Gauss rule."""
    box = grid.box
    if grid.nodes <= QUADRATURE_POINTS:
        points = grid.points()
        rules = [np.r_[0.5, np.ones(n - 1), 0.5] / n for n in grid.cells]
    else:
        orders = grid_of_tolerance(model, box, 1e-4, QUADRATURE_POINTS).cells
        axes, rules = zip(*map(special.roots_legendre, orders), strict=True)  # type: ignore[assignment]
        points = box.low + box.size * (lattice(list(axes)).reshape(-1, box.dimension) + 1) / 2
    weights = functools.reduce(np.multiply.outer, rules).ravel()
    return points, weights * (math.prod(box.size) / weights.sum())


def _eigenpairs(model: Covariance, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues, and the rows that turn covariances with `points` into eigenfunctions."""
    # A trace of disorder splits equal eigenvalues and fixes signs, which rounding would decide.
    disorder = np.sin(np.arange(1.0, len(points) + 1) ** 2)
    roots = np.sqrt(weights * (1 + 1e-6 * disorder))
    matrix = roots[:, None] * model.covariance(points[:, None], points[None]) * roots
    values, vectors = linalg.eigh(matrix, driver="evd")
    require_positive_definite(matrix, values)
    if values[-1] == 0:
        return np.zeros(1), np.zeros((1, len(points)))
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    values, vectors = values[kept], vectors[:, kept].T
    return values, vectors * roots * (np.copysign(1, vectors @ disorder) / values)[:, None]


def _extend(model: Covariance, points: Floats, extension: Floats, targets: Floats) -> Floats:
    values = np.empty((len(extension), len(targets)))
    for part in chunks(len(targets), 2**17 // len(points)):
        values[:, part] = extension @ model.covariance(points[:, None], targets[None, part])
    return values
