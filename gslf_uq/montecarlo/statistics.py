"""Estimates from independent samples, with 95% intervals. The same samples give the same bits."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import special

from gslf_uq.arrays import Floats, Indices
from gslf_uq.montecarlo.estimators.replicates import deviations, effective_variance
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.tails import Tails, judge_tails

type Interval = tuple[float, float]

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_TAIL = 0.025
_RESAMPLES = 2000
_FEWEST_TO_RESAMPLE = 4
_MOST_BINS = 60
_FEWEST_HITS = 50  # of an event and of its opposite, for scrambled points to narrow its interval
LIGHT = Tails(0.0, 0.0, heavy=False, enough=None)


class Estimate(NamedTuple):
    """A value and its interval. Each is None where the samples cannot tell."""

    value: float | None
    ci: Interval | None


class Histogram(NamedTuple):
    edges: list[float]
    counts: list[int]


@dataclass(frozen=True)
class Summary:
    """A quantity's mean with its uncertainty, and its distribution."""

    mean: float
    standard_error: float | None
    ci: Interval | None
    variance: float | None
    quantiles: dict[float, float]
    histogram: Histogram
    tails: Tails = LIGHT


def rmse(squared_errors: npt.ArrayLike) -> Estimate:
    """Estimate a root mean square, with a studentised bootstrap interval, which suits skewed data.

    Args:
        squared_errors: One for each independent sample.

    Returns:
        The root of their mean. The interval needs four samples.
    """
    squares = _finite(squared_errors)
    count, mean = len(squares), squares.mean()
    value = float(np.sqrt(mean))
    if count < _FEWEST_TO_RESAMPLE:
        return Estimate(value, None)
    if np.ptp(squares) == 0:
        return Estimate(value, (value, value))
    # Studentising the logarithm keeps the interval positive.
    squares = squares / mean
    pivots = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for rows in _resamples(count):
            means, spreads = squares[rows].mean(axis=1), squares[rows].std(axis=1)
            pivots.append((np.log(means) * means / spreads)[spreads > 1e-6 * squares.std()])
    low, high = np.quantile(np.concatenate(pivots), [_TAIL, 1 - _TAIL])
    # No narrower than Student's interval, and finite when a few samples nearly coincide.
    student = student_factor(count - 1) / np.sqrt(count - 1)
    down, up = np.clip([high, -low], student, 4 * student) * squares.std()
    return Estimate(value, (value * float(np.exp(-down / 2)), value * float(np.exp(up / 2))))


def convergence_rate(
    squared_errors: npt.ArrayLike, cells: npt.ArrayLike, dimension: int
) -> Estimate:
    """Fit the least-squares slope of −log RMSE against log (mean cells)^(1/dimension).

    Args:
        squared_errors: Samples × levels. Levels without any error are left out.
        cells: The number of cells of each.
        dimension: That of the domain.

    Returns:
        The rate, from two levels on. Its interval resamples whole samples.
    """
    squares = _finite(squared_errors)
    sizes = np.broadcast_to(_finite(cells), squares.shape)
    inexact = squares.any(axis=0)
    squares, sizes = squares[:, inexact], sizes[:, inexact]
    if squares.shape[1] < 2 or np.ptp(sizes.mean(axis=0)) == 0:
        return Estimate(None, None)

    def slopes(rows: Indices) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            x = np.log(sizes[rows].mean(axis=-2)) / dimension
            y = -np.log(squares[rows].mean(axis=-2)) / 2
            x -= x.mean(axis=-1, keepdims=True)
            return np.asarray((x * y).sum(axis=-1) / (x * x).sum(axis=-1))

    count = len(squares)
    value = float(slopes(np.arange(count)))
    if count < _FEWEST_TO_RESAMPLE:
        return Estimate(value, None)
    resampled = np.concatenate([slopes(rows) for rows in _resamples(count)])
    defined = resampled[np.isfinite(resampled)]
    if len(defined) < (1 - _TAIL) * len(resampled):
        return Estimate(value, None)
    # Percentiles alone are too narrow for few samples, by the ratio of Student's factor to Gauss's.
    widen = student_factor(count - 1) / special.ndtri(1 - _TAIL) * np.sqrt(count / (count - 1))
    low, high = value + widen * (np.quantile(defined, [_TAIL, 1 - _TAIL]) - value)
    return Estimate(value, (min(float(low), value), max(float(high), value)))


def summarise(
    values: npt.ArrayLike,
    *,
    deterministic: bool = False,
    side_information: SideInformation | None = None,
    replicates: int = 0,
) -> Summary:
    """Estimate a mean by plain Monte Carlo. An event gets Clopper and Pearson's interval.

    Args:
        values: The samples.
        deterministic: Whether nothing is random, so that even one sample has no sampling error.
        side_information: What else is known of the quantity. Without it, values that are all 0 or 1
            are an event, and a heavy tail gives a warning.
        replicates: The scramblings that the samples take turns between; 0 if they are independent.

    Returns:
        The mean with its error and interval, the quantiles and a histogram.
    """
    samples = _finite(values)
    known = side_information or SideInformation.guessed(samples)
    count, mean, hidden = len(samples), float(samples.mean()), known.hidden_at(0)
    quantiles = dict(zip(QUANTILES, np.quantile(samples, QUANTILES).tolist(), strict=True))
    histogram, tails = _histogram(samples, known), LIGHT
    hits = int(np.count_nonzero(samples > known.low))
    if deterministic:
        error, variance, low, high = 0.0, 0.0, mean, mean
    elif count < 2:
        return Summary(mean, None, None, None, quantiles, histogram)
    elif known.is_event and not (replicates and min(hits, count - hits) >= _FEWEST_HITS):
        variance, width = float(samples.var(ddof=1)), known.high - known.low
        low, high = (known.low + width * end for end in _clopper_pearson(hits, count))
        # An event never seen is not impossible: count half an occurrence.
        error = float(np.sqrt((variance or 0.5 * width**2 / count) / count))
    else:
        variance, tails = float(samples.var(ddof=1)), tails_of(samples, known)
        error, parts = float(np.sqrt(variance / count)), deviations(samples, replicates)
        if replicates:  # however even the points, one of them may carry the error
            unmet = carrier(samples) / count
            error = math.sqrt((effective_variance(samples, replicates) + unmet) / count)
        skewness = np.sum((parts / (count * error)) ** 3) if error else 0.0
        low, high = skewed_interval(mean, error, float(skewness), len(parts) - 1)
        unseen = -math.log(_TAIL) * known.surprise / count
        low, high = low - tails.below - unseen, high + tails.above + unseen
        error = math.hypot(error, known.surprise / count)
    if tails.heavy and side_information is None:
        warnings.warn(
            f"{count} samples may be too few for the tail of these values, so the interval may "
            "be too narrow.",
            stacklevel=2,
        )
    ci = float(known.clip(low - hidden)), float(known.clip(high + hidden))
    return Summary(mean, error, ci, variance, quantiles, histogram, tails)


def carrier(values: Floats) -> Any:
    """The squared size of the samples that carry the variance, along the last axis."""
    squares = (values - values.mean(-1, keepdims=True)) ** 2
    return (squares * (squares / np.maximum(squares.sum(-1, keepdims=True), 5e-324))).sum(-1)


def tails_of(samples: Floats, known: SideInformation) -> Tails:
    """Judge the tails of a quantity. With bounds on both sides, they are never too heavy."""
    if known.is_event:
        return LIGHT
    tails = judge_tails(samples)
    return replace(tails, heavy=False) if known.is_bounded else tails


def student_factor(degrees_of_freedom: Any) -> Any:
    """The half-width of Student's 95% interval, in standard errors."""
    return special.stdtrit(degrees_of_freedom, 1 - _TAIL)


def skewed_interval(
    mean: Any, error: Any, skewness: Any, degrees_of_freedom: Any
) -> tuple[Any, Any]:
    """Student's interval, stretched towards the long tail; `skewness` is that of the mean.

    The stretch is the first Cornish–Fisher term of the studentised mean, γ(2t² + 1)/6.
    """
    t = student_factor(degrees_of_freedom)
    stretch = skewness * (2 * t**2 + 1) / 6
    return mean - error * (t + np.maximum(-stretch, 0)), mean + error * (t + np.maximum(stretch, 0))


def _clopper_pearson(hits: int, count: int) -> Interval:
    low = special.betaincinv(hits, count - hits + 1, _TAIL) if hits else 0
    high = special.betaincinv(hits + 1, count - hits, 1 - _TAIL) if hits < count else 1
    return float(low), float(high)


def _histogram(samples: Floats, known: SideInformation) -> Histogram:
    low, high = samples.min(), samples.max()
    if known.is_event:
        edges = known.low + (known.high - known.low) * np.array([-0.5, 0.5, 1.5])
    elif high - low <= 1e-12 * abs(high):  # too close for bins between them
        edges = np.array([low, high]) + 0.01 * (abs(high) or 1) * np.array([-1, 1])
    else:
        edges = np.linspace(low, high, min(int(2 * len(samples) ** (1 / 3)), _MOST_BINS) + 1)
    return Histogram(edges.tolist(), np.histogram(samples, edges)[0].tolist())


def _resamples(count: int) -> Iterator[Indices]:
    """Bootstrap resamples as rows of positions, in blocks that bound the memory."""
    rng = np.random.default_rng(0)
    block = max(1, 200_000 // count)
    for start in range(0, _RESAMPLES, block):
        yield rng.integers(count, size=(min(block, _RESAMPLES - start), count))


def _finite(values: npt.ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    if not array.size or not np.isfinite(array).all():
        raise ValueError("statistics need at least one sample, and all must be finite")
    return array
