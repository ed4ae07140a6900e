"""The error of interpolating a field on a grid, and the grid that meets a tolerance."""

import math
from collections.abc import Sequence

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.grid import Grid, Interpolated, contrast_variance
from gslf_uq.fields.gaussian.points import Box

type GridStep = float | Sequence[float]

MAX_CELLS = 2**26  # along one axis
COARSER = "Raise grid_step or tolerance."


def typical_variance(model: Covariance, box: Box) -> float:
    """σ², or the mean of the variance over the box where it varies; never zero."""
    return float(model.variance(box.scattered(1 if model.stationary else 64)).mean()) or 1.0


def interpolation_error(model: Covariance, grid: Grid) -> float:
    """The root-mean-square error at the centre of a cell, where it peaks, relative to σ."""
    variance = _centre_error(model, grid, grid.corners)
    return math.sqrt(variance / typical_variance(model, grid.box))


def variance_loss(model: Covariance, grid: Grid) -> float:
    """The share of the variance that interpolation takes away, on average over the box."""
    points = grid.box.scattered(256)
    kept, whole = Interpolated(model, grid).variance(points).sum(), model.variance(points).sum()
    return max(1 - float(kept / whole), 0.0) if whole else 0.0


def checked_steps(grid_step: GridStep) -> float | tuple[float, ...]:
    if isinstance(grid_step, list | tuple) or np.ndim(grid_step):
        return tuple(checks.positive("grid_step", step) for step in grid_step)  # type: ignore[union-attr]
    return checks.positive("grid_step", grid_step)


def grid_of_step(box: Box, grid_step: GridStep) -> Grid:
    """The coarsest grid that fits the box with at most this step, or these along the axes."""
    steps = checked_steps(grid_step)
    if isinstance(steps, tuple) and len(steps) != box.dimension:
        raise InputError(
            f"grid_step must be a number, or a list of one for each of the {box.dimension} axes, "
            f"not {list(steps)}."
        )
    cells = box.size / steps
    if cells.max() > MAX_CELLS:
        raise _too_fine(f"grid_step = {np.min(steps):g}")
    return Grid(box, [max(math.ceil(count * (1 - 1e-9)), 1) for count in cells])


def grid_of_tolerance(
    model: Covariance, box: Box, tolerance: float, budget: float, start: Grid | None = None
) -> Grid:
    """Refine the worst axis until the error is within `tolerance`, or `budget` cells are spent."""
    grid = start or Grid(box, [4] * box.dimension)
    allowed = tolerance**2 * typical_variance(model, box)
    edges = [np.outer([0, 1], axis) for axis in np.eye(box.dimension)]
    while _centre_error(model, grid, grid.corners) > allowed:
        errors = np.array([_centre_error(model, grid, edge) for edge in edges])
        cells = list(grid.cells)
        worst = min(np.flatnonzero(errors >= errors.max() * (1 - 1e-6)), key=cells.__getitem__)
        cells[worst] += 2 ** (cells[worst].bit_length() - 3)  # 4, 5, 6, 7, 8, 10, ...: no overhang
        if math.prod(cells) > budget:
            break
        if cells[worst] > MAX_CELLS:
            raise _too_fine(f"tolerance = {tolerance:g}")
        grid = Grid(box, cells)
    return grid


def grid_of_loss(model: Covariance, box: Box, loss: float, budget: int) -> Grid:
    """A grid that loses at most this share of the variance, or the best within `budget` cells."""
    # The loss is about the square of the error for a rough field, and the error for a smooth one.
    tolerance, grid = 1.5 * math.sqrt(loss), None
    for _ in range(40):
        grid = grid_of_tolerance(model, box, tolerance, budget, grid)
        is_spent = interpolation_error(model, grid) > tolerance
        if is_spent or variance_loss(model, grid) <= loss:
            break
        tolerance /= 1.4
    assert grid is not None
    return grid


def _centre_error(model: Covariance, grid: Grid, corners: Floats) -> float:
    """The variance of W at the centre of `corners` less its mean over them, in the worst cell."""
    if model.stationary:
        origins = np.zeros((1, grid.box.dimension))
    else:
        origins = grid.box.low + grid.find(grid.box.scattered(32).T)[0].T * grid.steps
        origins = np.minimum(origins, grid.box.high - grid.steps)
    points = np.vstack([corners.mean(axis=0), corners])[:, None] * grid.steps + origins
    weights = np.array([-1.0] + [1 / len(corners)] * len(corners))[:, None]
    return float(contrast_variance(model, points, weights).max())


def _too_fine(cause: str) -> InputError:
    return InputError(
        f"{cause} needs a grid too large for memory, with over {MAX_CELLS:,} cells along one "
        f"axis. {COARSER}"
    )
