"""The topology of a mesh: repeated cells, neighbours across facets, and separate parts."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.files import place


def label_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Number the distinct rows of vertices: where each first occurs, and each row's number."""
    base = int(rows.max()) + 1
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return first, labels


def merge_repeats(cells: Indices) -> tuple[Indices, Indices]:
    """The distinct cells in their original order, and the new index of every old cell."""
    first, labels = label_rows(np.sort(cells, axis=1))
    kept = np.zeros(len(cells), bool)
    kept[first] = True
    return cells[kept], (np.cumsum(kept) - 1)[first[labels]]


def count_neighbours(
    points: Floats, cells: Indices, tagged: Indices
) -> tuple[Indices, Indices, Indices]:
    """The exterior facets, the cell of each, and the number of cells at each `tagged` facet.

    The cells must be positively oriented. Refuses those that overlap at a facet.
    """
    corners = cells.shape[1]
    swaps = sum(cells[:, i] > cells[:, j] for j in range(corners) for i in range(j))
    ascending = np.sort(cells, axis=1)
    facets = np.concatenate([np.delete(ascending, i, axis=1) for i in range(corners)])
    # The two cells of an interior facet induce opposite orientations on it.
    sides = np.concatenate([1 - 2 * ((swaps + i) % 2) for i in range(corners)])

    first, labels = label_rows(np.concatenate([facets, np.sort(tagged, axis=1)]))
    own, asked = labels[: len(facets)], labels[len(facets) :]
    counts = np.bincount(own, minlength=len(first))
    for faulty, fault in (
        (counts > 2, "belong to three or more cells"),
        (abs(np.bincount(own, sides)) > 1, "have both their cells on one side"),
    ):
        if faulty.any():
            raise InputError(
                f"cells overlap: {faulty.sum()} facet(s) {fault}, the first near "
                f"{place(points[facets[first[faulty.argmax()]]])}. Look there for a part that is "
                "meshed twice or folded over."
            )
    exterior = first[counts == 1]
    return facets[exterior], exterior % len(cells), counts[asked]


def note_separate_parts(points: Floats, cells: Indices) -> list[str]:
    """A note on parts that share no node, which may touch all the same."""
    ends = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    links = coo_array((np.ones(len(ends[0]), bool), ends), shape=(len(points), len(points)))
    parts = connected_components(links, directed=False, return_labels=False)
    return [f"The mesh has {parts} separate parts, with no flow between them."] if parts > 1 else []
