"""The choice of a sampler, and of its grid or its number of terms."""

import math
from dataclasses import dataclass

import numpy as np

from gslf_uq.errors import InputError, unknown
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian import resolution
from gslf_uq.fields.gaussian.circulant import CirculantSampler
from gslf_uq.fields.gaussian.covariance import (
    Covariance,
    CustomCovariance,
    require_positive_definite,
)
from gslf_uq.fields.gaussian.eigenbasis import MAX_TERMS, Basis
from gslf_uq.fields.gaussian.embedding import NoEmbedding
from gslf_uq.fields.gaussian.grid import Grid
from gslf_uq.fields.gaussian.low_rank import LowRankSampler, is_separable, rank_bounds
from gslf_uq.fields.gaussian.mean import Mean
from gslf_uq.fields.gaussian.nystrom import ComputedBasis
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.gaussian.sampler import GaussianSampler
from gslf_uq.fields.gaussian.series import SeriesSampler
from gslf_uq.fields.gaussian.stationary import SquaredExponential

METHODS = ("auto", "circulant", "kle", "low_rank")

#: Without grid_step or tolerance: the tolerance aimed at, and the most cells in 1D, 2D and 3D.
DEFAULT_GRIDS = {
    "low_rank": (1e-5, (2**16, 2048**2, 256**3)),
    "circulant": (1e-3, (2**16, 512**2, 64**3)),
    "kle": (1e-3, (2**12, 128**2, 24**3)),
}
_PRACTICAL_EMBEDDING = 2**24  # padded nodes; a draw then takes a good part of a second
_PRACTICAL_RANK = 300
_PRACTICAL_TERMS = 4096


@dataclass
class Options:
    """The arguments of `GaussianField.sampler`, checked against each other and the covariance."""

    model: Covariance
    method: str
    grid_step: resolution.GridStep | None
    tolerance: float | None
    terms: int | None
    variance_fraction: float | None

    def __post_init__(self) -> None:
        self.method = str(self.method).strip().lower()
        if self.method not in METHODS:
            raise InputError(unknown("sampler", self.method, METHODS))
        if self.grid_step is not None:
            self.grid_step = resolution.checked_steps(self.grid_step)
        for name in ("tolerance", "variance_fraction"):
            if getattr(self, name) is not None:
                setattr(self, name, checks.positive(name, getattr(self, name)))
        if self.terms is not None:
            self.terms = checks.count("terms", self.terms)
        if (self.variance_fraction or 0) > 1:
            raise InputError(
                f"variance_fraction must be at most 1, not {self.variance_fraction:g}."
            )
        if self.grid_step and self.tolerance:
            raise InputError("give grid_step or tolerance, not both: each fixes the grid.")
        if self.terms and self.variance_fraction:
            raise InputError("give terms or variance_fraction, not both: each fixes the series.")
        if self.truncates and self.method not in ("auto", "kle"):
            raise InputError(
                f"terms and variance_fraction belong to the sampler 'kle', not '{self.method}'."
            )
        if self.method == "circulant" and not self.model.stationary:
            raise InputError("the sampler 'circulant' needs a stationary covariance; use 'kle'.")
        if self.method == "low_rank" and not is_separable(self.model):
            raise InputError(
                "the sampler 'low_rank' needs a separable covariance: a squared exponential whose "
                "principal axes are those of the box. Use 'auto'."
            )

    @property
    def truncates(self) -> bool:
        return bool(self.terms or self.variance_fraction)

    def grid(self, method: str, model: Covariance, box: Box, thinning: int = 1) -> Grid:
        if self.grid_step is not None:
            return resolution.grid_of_step(box, self.grid_step)
        if self.tolerance:
            return resolution.grid_of_tolerance(model, box, self.tolerance, math.inf)
        tolerance, budgets = DEFAULT_GRIDS[method]
        budget = budgets[box.dimension - 1] / thinning**box.dimension
        return resolution.grid_of_tolerance(model, box, tolerance * thinning**2, budget)


def build_sampler(options: Options, mean: Mean, box: Box) -> GaussianSampler:
    model, auto = options.model, options.method == "auto"
    mean.require_dimension(box.dimension)
    if isinstance(model, Basis):
        return _given_series(options, model, mean, box)
    if isinstance(model, CustomCovariance):
        _probe_definiteness(model, box)
    if options.method == "kle" or options.truncates or not model.stationary:
        return _computed_series(options, mean, box)
    if isinstance(model, SquaredExponential) and is_separable(model):
        thin = rank_bounds(model, box).max() <= _PRACTICAL_RANK
        if options.method == "low_rank" or (auto and thin):
            return LowRankSampler(model, mean, options.grid("low_rank", model, box).overhanging())
    return _circulant(options, mean, box)


def _circulant(options: Options, mean: Mean, box: Box) -> GaussianSampler:
    """Make a circulant sampler; if its padding is vast, a series as good or a coarser grid."""
    model = options.model
    grid = options.grid("circulant", model, box).overhanging()
    try:
        return CirculantSampler(model, mean, grid, max(_PRACTICAL_EMBEDDING, 16 * grid.nodes))
    except NoEmbedding:
        pass
    if options.method == "auto":
        trial = Options(model, "kle", None, None, None, None)
        series = _computed_series(trial, mean, box)
        if series.covariance_error <= 1e-6:
            return series if trial == options else _computed_series(options, mean, box)
    if not (options.grid_step or options.tolerance):
        for thinning in (2, 4):
            coarser = options.grid("circulant", model, box, thinning)
            try:
                return CirculantSampler(model, mean, coarser, _PRACTICAL_EMBEDDING)
            except NoEmbedding:
                grid = coarser
    return CirculantSampler(model, mean, grid)


def _computed_series(options: Options, mean: Mean, box: Box) -> GaussianSampler:
    grid = options.grid("kle", options.model, box)
    basis = ComputedBasis(options.model, grid, options.terms, options.variance_fraction)
    return SeriesSampler(options.model, basis, mean, box, grid)


def _given_series(options: Options, model: Basis, mean: Mean, box: Box) -> GaussianSampler:
    terms = options.terms or model.terms
    if options.variance_fraction:
        if (terms := model.terms_for(options.variance_fraction)) is None:
            raise InputError(
                f"variance_fraction = {options.variance_fraction:g} needs more than {MAX_TERMS:,} "
                "terms. Lower it, or give terms."
            )
    elif terms is None and (terms := model.terms_for(1 - 1e-6, _PRACTICAL_TERMS)) is None:
        raise InputError(
            "this series converges too slowly for a default truncation. Give terms or "
            "variance_fraction."
        )
    basis = model.truncated(terms)
    gridded = options.grid_step or options.tolerance
    grid = options.grid("kle", model, box) if gridded else None
    return SeriesSampler(model, basis, mean, box, grid)


def _probe_definiteness(model: Covariance, box: Box) -> None:
    """Catch an invalid covariance on a few points at several scales, before any large array."""
    offsets = box.scattered(200) - box.low
    for shrink in (1, 4, 16, 64, 256):
        points = offsets / shrink + (0 if model.stationary else box.low)
        matrix = model.covariance(points[:, None], points[None])
        require_positive_definite(matrix, np.linalg.eigvalsh(matrix))
