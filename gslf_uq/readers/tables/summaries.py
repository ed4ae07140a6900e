"""Rows that look like measurements but are none: statistics of the others, and column numbers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.readers.tables.header import folded
from gslf_uq.readers.tables.numbers import is_number, with_last_digit
from gslf_uq.readers.tables.sheets import Rows

type Statistic = Callable[[Floats], float]
#: The rows that are plainly no measurements, perhaps none, or measurements that look odd.
type Verdicts = dict[int, Literal["plain", "doubtful", "odd"]]


def _deviation(x: Floats) -> float:
    return float(np.std(x, ddof=len(x) > 1))


def _geometric_mean(x: Floats) -> float:
    return float(np.exp(np.log(x).mean())) if x.min() > 0 else np.nan


# By the labels that they go by.
_STATISTICS: dict[str, list[Statistic]] = {
    "min|minimum|minimo|lowest|smallest": [np.min],
    "max|maximum|maximo|massimo|highest|largest": [np.max],
    "mean|average|avg|mittel|mittelwert|moyenne|media|gemiddelde": [np.mean, _geometric_mean],
    "geomean": [_geometric_mean],
    "median|mediana|médiane": [np.median],
    "total|totals|subtotal|sum|summe|gesamt|somme|suma": [np.sum],
    "sd|std|stdev|stddev|deviation|standardabweichung|écart": [_deviation, np.std],
    "var|variance|varianz": [lambda x: _deviation(x) ** 2, np.var],
    "range|spannweite": [np.ptp],
    "n|count|anzahl": [len],
}
_PERCENTILES = [partial(np.percentile, q=q) for q in (5, 10, 25, 75, 90, 95)]
_ANY: list[Statistic] = [*(each for some in _STATISTICS.values() for each in some), *_PERCENTILES]
_LONGEST_BLOCK = 12  # of summaries, at the top or the foot of a table


def column_numbers(rows: Rows, columns: Sequence[int]) -> Verdicts:
    """Find a row 1, 2, 3, … under the header, and its copies on later pages."""
    first = next(iter(rows.values()))
    counted = {k: abs(with_last_digit(x, ".")[0]) for k, x in enumerate(first) if is_number(x)}
    copies = [row for row, cells in rows.items() if cells == first]
    below = [cells for cells in rows.values() if cells != first]
    counts = [*range(1, len(counted) + 1)], [*range(len(counted))]
    if not below or len(counted) < 2 or [*counted.values()] not in counts[: len(counted) - 1]:
        return {}
    stands_out = False
    for column in counted:
        under = [cells[column] for cells in below if column < len(cells)]
        sizes = [abs(with_last_digit(cell, ".")[0]) for cell in under if is_number(cell)]
        if not sizes and any(under):  # a number above a column of names
            return dict.fromkeys(copies, "plain")
        if sizes and column in columns:
            stands_out |= not 0.1 < np.median(sizes) / (column + 1) < 10
    if stands_out:
        return dict.fromkeys(copies, "doubtful")
    return {copies[0]: "odd"} if len(counted) > 2 else {}


def summaries(rows: Rows, columns: Sequence[int], mark: str) -> Verdicts:
    """Find the rows whose numbers in the wanted `columns` are one statistic of the other rows.

    Neither sign is enough: a hole may be called Max, and one at a grid's centre may have the mean.
    """
    parsed = np.array([[with_last_digit(c[k], mark) for k in columns] for c in rows.values()])
    numbers = parsed[..., 0]
    labels = [folded(next((x for x in c if x and not is_number(x)), "")) for c in rows.values()]
    named = _named_statistics(labels)
    found: Verdicts = {}
    above, group = list[int](), 0
    for index, (row, own, statistics) in enumerate(zip(rows, parsed, named, strict=True)):
        follows_summary = group == len(above) > 0
        is_word = bool(labels[index]) and not re.search(r"\d", labels[index])  # unlike N-3
        if statistics:
            below = [k for k in range(index, len(rows)) if not named[k]]
            pools = [whole := numbers[above + below], numbers[above], numbers[above[group:]]]
            pools += [pool[np.isfinite(pool[:, -1])] for pool in pools]  # of the rows with a value
            if np.isnan(own[:-1, 0]).all() or any(_equals(own, statistics, p) for p in pools):
                found[row] = "plain"
            elif is_word:
                is_like = not (above and below) and _resembles(own, statistics, whole)
                found[row] = "doubtful" if follows_summary or is_like else "odd"
        elif follows_summary and _equals(own, _ANY, numbers[above]):
            found[row] = "plain" if "plain" in found.values() else "doubtful"
        elif (
            (follows_summary and is_word)  # such as the skewness
            or (index >= len(rows) - _LONGEST_BLOCK and _equals_beyond_chance(own, numbers[above]))
            or (index < _LONGEST_BLOCK and _equals_beyond_chance(own, numbers[index + 1 :]))
        ):
            found[row] = "doubtful"
        if found.get(row, "odd") == "odd":
            above.append(index)
        else:
            group = len(above)
    return found


def _named_statistics(labels: list[str]) -> list[list[Statistic]]:
    """The statistics that each label names. A word in most rows, as in "annual mean", is none."""
    words = [set(re.findall(r"\w+", label)) for label in labels]
    counts = Counter(word for own in words for word in own)
    known = {
        name: some
        for names, some in _STATISTICS.items()
        for name in names.split("|")
        if counts[name] <= len(labels) / 2
    }
    return [[each for word in own for each in known.get(word, [])] for own in words]


def _equals(row: Floats, statistics: Sequence[Statistic], others: Floats) -> bool:
    """Whether a row is one of these statistics. It has each number with its last digit's unit."""
    (numbers, digits), found = row.T, _by_column(statistics, others)
    rounding = np.fmin(digits, 0.02 * _by_column([np.ptp], others))
    is_equal = np.isclose(numbers, found, rtol=1e-12, atol=rounding) | np.isnan(numbers)
    return bool(is_equal.all(axis=1).any())


def _resembles(row: Floats, statistics: Sequence[Statistic], others: Floats) -> bool:
    """Whether a row may be a summary that is out of date, or one of the values alone."""
    now, earlier = (_by_column(statistics, x) for x in (others, others[: len(others) * 4 // 5]))
    slack, numbers = 0.1 * _by_column([np.ptp], others) + abs(now - earlier), row[:, 0]
    is_near = ((abs(numbers - now) <= slack) | np.isnan(numbers)).all(axis=1).any()
    is_new = np.isfinite(numbers[-1]) and numbers[-1] not in others[:, -1]
    return bool(is_near or (is_new and _equals(row[-1:], statistics, others[:, -1:])))


def _equals_beyond_chance(row: Floats, others: Floats) -> bool:
    """Whether a row equals any statistic where that is no accident, as it may be on a grid."""
    numbers, digits = row.T
    if len(others) < 5 or np.isnan(numbers).any() or (others == numbers).all(axis=1).any():
        return False
    distinct, spread = _by_column([lambda x: len(np.unique(x)), np.ptp], others)
    is_telling = (distinct > 0.8 * len(others)) & (digits < 0.01 * spread)
    return bool(is_telling.all()) and _equals(row, _ANY, others)


def _by_column(statistics: Sequence[Statistic], rows: Floats) -> Floats:
    """Each statistic of the numbers in each column."""
    columns = [column[np.isfinite(column)] for column in rows.T]
    with np.errstate(all="ignore"):
        return np.array([[each(x) if x.size else np.nan for x in columns] for each in statistics])
