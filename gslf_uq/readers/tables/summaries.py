"""Rows that look like measurements but are none: statistics of the others, and column numbers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.readers.tables.header import as_text, folded
from gslf_uq.readers.tables.numbers import is_number, with_last_digit
from gslf_uq.readers.tables.sheets import Cell, Row

type Statistic = Callable[[Floats], float]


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


@dataclass
class Verdicts:
    """Numbers of rows: plainly no measurements, perhaps none, and measurements that look odd."""

    plain: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    odd: list[int] = field(default_factory=list)


def column_numbers(rows: Sequence[Row], columns: Sequence[int]) -> Verdicts:
    """A row 1, 2, 3, … under the header, and its copies on later pages."""
    cells = rows[0][1]
    counted = [abs(with_last_digit(cell, ".")[0]) for cell in cells if is_number(cell)]
    copies = [number for number, others in rows if others == cells]
    below = [others for _, others in rows if others != cells]
    counts = [*range(1, len(counted) + 1)], [*range(len(counted))]
    if not below or len(counted) < 2 or counted not in counts[: len(counted) - 1]:
        return Verdicts()
    stands_out = False
    for column in (k for k, cell in enumerate(cells) if is_number(cell)):
        under = [others[column] for others in below if column < len(others)]
        sizes = [abs(with_last_digit(cell, ".")[0]) for cell in under if is_number(cell)]
        if not sizes and any(under):  # a number above a column of names
            return Verdicts(plain=copies)
        if sizes and column in columns:
            stands_out |= not 0.1 < np.median(sizes) / (column + 1) < 10
    return Verdicts(doubtful=copies) if stands_out else Verdicts(odd=copies[: len(counted) > 2])


def summaries(rows: Sequence[Row], columns: Sequence[int], mark: str) -> Verdicts:
    """Rows whose numbers in the wanted `columns` are one statistic of the other rows.

    Neither sign is enough: a hole may be called Max, and one at a grid's centre may have the mean.
    """
    parsed = np.array([[with_last_digit(cell_at(c, k), mark) for k in columns] for _, c in rows])
    numbers, digits = parsed[..., 0], parsed[..., 1]
    labels = [_label(cells) for _, cells in rows]
    named = _named_statistics(labels)
    unnamed = [k for k in range(len(rows)) if not named[k]]
    found, group = Verdicts(), 0
    above: list[int] = []
    for index, (row, _) in enumerate(rows):
        own = _Candidate(numbers[index], digits[index])
        follows_summary = group == len(above) > 0
        is_word = bool(labels[index]) and not re.search(r"\d", labels[index])  # unlike N-3
        verdict = None
        if statistics := named[index]:
            below = [k for k in unnamed if k > index]
            whole = numbers[above + below]
            pools = [whole, numbers[above], numbers[above[group:]]]
            pools += [pool[np.isfinite(pool[:, -1])] for pool in pools]  # of the rows with a value
            if np.isnan(own.numbers[:-1]).all() or any(own.equals(statistics, p) for p in pools):
                verdict = found.plain
            elif is_word and (
                follows_summary or (not (above and below) and own.resembles(statistics, whole))
            ):
                verdict = found.doubtful
            elif is_word:
                found.odd.append(row)
        elif follows_summary and own.equals(_ANY, numbers[above]):
            verdict = found.plain if found.plain else found.doubtful
        elif follows_summary and is_word:
            verdict = found.doubtful  # such as the skewness
        elif (index >= len(rows) - _LONGEST_BLOCK and own.betrays(numbers[above])) or (
            index < _LONGEST_BLOCK and own.betrays(numbers[index + 1 :])
        ):
            verdict = found.doubtful
        if verdict is None:
            above.append(index)
        else:
            verdict.append(row)
            group = len(above)
    return found


def cell_at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def _label(cells: list[Cell]) -> str:
    return folded(next((as_text(cell) for cell in cells if cell and not is_number(cell)), ""))


def _named_statistics(labels: list[str]) -> list[list[Statistic]]:
    """For each label. A word that most rows have, as in "annual mean", marks none of them."""
    words = [set(re.findall(r"\w+", label)) for label in labels]
    counts = Counter(word for own in words for word in own)
    known = {
        name: some
        for names, some in _STATISTICS.items()
        for name in names.split("|")
        if counts[name] <= len(labels) / 2
    }
    return [[each for word in own for each in known.get(word, [])] for own in words]


@dataclass(frozen=True)
class _Candidate:
    """A row's numbers, NaN where it has none, and the unit of each one's last digit."""

    numbers: Floats
    digits: Floats

    def equals(self, statistics: Sequence[Statistic], others: Floats) -> bool:
        """Whether all its numbers are one of these statistics, to the digits shown."""
        return any(self._agreement(each, others).all() for each in statistics)

    def resembles(self, statistics: Sequence[Statistic], others: Floats) -> bool:
        """Whether it may be a summary that is out of date, or one of the values alone."""
        is_new = np.isfinite(self.numbers[-1]) and self.numbers[-1] not in others[:, -1]
        for each in statistics:
            now, earlier = _of(each, others), _of(each, others[: len(others) * 4 // 5])
            slack = 0.1 * _of(np.ptp, others) + np.abs(now - earlier)
            is_near = (np.abs(self.numbers - now) <= slack) | np.isnan(self.numbers)
            if is_near.all() or (is_new and self._agreement(each, others)[-1]):
                return True
        return False

    def betrays(self, others: Floats) -> bool:
        """Whether it equals any statistic where that is no accident, as it may be on a grid."""
        if len(others) < 5 or np.isnan(self.numbers).any() or (others == self.numbers).all(1).any():
            return False
        distinct = _of(lambda x: len(np.unique(x)), others) > 0.8 * len(others)
        is_precise = self.digits < 0.01 * _of(np.ptp, others)
        return bool((distinct & is_precise).all()) and self.equals(_ANY, others)

    def _agreement(self, statistic: Statistic, others: Floats) -> np.ndarray:
        rounding = np.fmin(self.digits, 0.02 * _of(np.ptp, others))
        is_equal = np.isclose(self.numbers, _of(statistic, others), rtol=1e-12, atol=rounding)
        return is_equal | np.isnan(self.numbers)


def _of(statistic: Statistic, rows: Floats) -> Floats:
    """Of each column's numbers."""
    columns = (column[np.isfinite(column)] for column in rows.T)
    with np.errstate(all="ignore"):
        return np.array([statistic(column) if column.size else np.nan for column in columns])
