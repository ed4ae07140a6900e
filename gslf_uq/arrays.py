"""Names for the array types that the package passes around."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

type Floats = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.signedinteger[Any]]
type Mask = npt.NDArray[np.bool_]


def for_kernel(array: np.ndarray, dtype: type) -> np.ndarray:
    """Any other type or layout, even a read-only array, would compile a kernel again."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


def sorted_rows(values: Floats, rows: Indices, count: int) -> Floats:
    """The values in their rows of a table. Each row ascends, and is filled up with infinity."""
    order = np.argsort(rows, kind="stable")
    rows, sizes = rows[order], np.bincount(rows, minlength=count)
    table = np.full((count, sizes.max()), np.inf)
    table[rows, np.arange(len(rows)) - (sizes.cumsum() - sizes)[rows]] = values[order]
    return np.sort(table, axis=1)


def members_of(labels: Indices) -> Iterator[tuple[int, Indices]]:
    """Each label that occurs, with its positions."""
    order, ends = np.argsort(labels, kind="stable"), np.bincount(labels).cumsum().tolist()
    for label, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        if end > start:
            yield label, order[start:end]
