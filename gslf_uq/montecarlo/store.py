"""Reading the samples of a run, finished or not, without MPI."""

import os
import warnings
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.montecarlo.errors import StoreError
from gslf_uq.montecarlo.running.manifest import SAMPLES, read_manifest
from gslf_uq.montecarlo.running.segment import SUFFIX, Record, decode_names, read_frame, read_runs

__all__ = ["Record", "SampleStore"]

_ENTRY = np.dtype([(key, np.int64) for key in ("index", "layout", "values", "file", "start")])


def as_indices(indices: Iterable[int]) -> Indices:
    """Sample indices as an array."""
    if isinstance(indices, np.ndarray):
        return indices.astype(np.int64, copy=False)
    return np.fromiter(indices, np.int64)


class SampleStore:
    """The stored samples of a run, with its `identity` and `metadata`.

    Each record is parsed once. Its scalars stay in memory, packed; its arrays stay on disk.

    Args:
        folder: The run's output folder.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        self.identity: dict[str, Any] = manifest["identity"]
        self.metadata: dict[str, Any] = manifest["metadata"]
        self._files: dict[Path, int] = {}  # each with the number of bytes read so far
        self._layouts: dict[bytes, int] = {}  # each set of names with its number
        self._values = bytearray()
        self._entries = np.empty(0, _ENTRY)
        self._indices = np.empty(0, np.int64)

    def indices(self) -> Indices:
        """The sorted indices of all samples that are stored by now."""
        self._catch_up()
        return self._indices.copy()

    def holds(self, indices: Iterable[int]) -> bool:
        """Whether all of these samples are stored by now."""
        return not self.missing(indices).size

    def missing(self, indices: Iterable[int]) -> Indices:
        """The indices among these that are not stored by now, in the order given."""
        wanted = as_indices(indices)
        if (absent := self._absent(wanted)).size:
            self._catch_up()
        return self._absent(absent)

    def leading(self, start: int, most: int) -> range:
        """The stored indices from `start` up to the first gap.

        Those beyond a gap wait for it to be filled: they are the quick samples, so a biased choice.
        """
        self._catch_up()
        run = self._indices[self._indices.searchsorted(start) :][:most]
        return range(start, start + np.count_nonzero(run == start + np.arange(len(run))))

    def scalars(self, indices: Iterable[int]) -> dict[str, Floats]:
        """Read the numbers of some samples.

        Args:
            indices: The samples, which must be stored.

        Returns:
            An array for each name, in the order given; NaN where a record lacks it.
        """
        entries = self._find(indices)
        layouts = list(self._layouts)
        values = np.frombuffer(self._values, "<f8")
        columns: dict[str, Floats] = {}
        numbers, first_use = np.unique(entries["layout"], return_index=True)
        for number in numbers[np.argsort(first_use)]:
            rows = np.flatnonzero(entries["layout"] == number)
            starts = entries["values"][rows]
            for position, name in enumerate(decode_names(layouts[number])[0]):
                if name not in columns:
                    columns[name] = np.full(len(entries), np.nan)
                columns[name][rows] = values[starts + position]
        return columns

    def arrays(self, indices: Iterable[int]) -> Iterator[dict[str, np.ndarray]]:
        """The arrays of these samples, read from disk one record at a time."""
        entries = self._find(indices)
        paths = list(self._files)
        for number, run in groupby(entries[["index", "file", "start"]].tolist(), itemgetter(1)):
            with paths[number].open("rb") as file:
                for index, _, start in run:
                    frame = read_frame(file, start)
                    if frame is None or frame.sample != index:
                        raise StoreError(
                            f"sample {index} in {paths[number]} is damaged. "
                            "Resuming the run computes it again."
                        )
                    yield frame.load_arrays()

    def _find(self, indices: Iterable[int]) -> np.ndarray:
        wanted = as_indices(indices)
        if (absent := self.missing(wanted)).size:
            raise KeyError(f"sample {absent[0]} is not stored in {self.folder}")
        return self._entries[np.searchsorted(self._indices, wanted)]

    def _absent(self, wanted: Indices) -> Indices:
        return wanted[
            self._indices.searchsorted(wanted) == self._indices.searchsorted(wanted, "right")
        ]

    def _catch_up(self) -> None:
        for path in sorted((self.folder / SAMPLES).glob(f"[!.]*{SUFFIX}")):
            self._files.setdefault(path, 0)
        new = bytearray()
        try:
            for number, path in enumerate(self._files):
                self._read_new_frames(number, path, new)
        except OSError as error:
            raise StoreError(f"cannot read {error.filename}: {error.strerror}.") from error
        finally:
            if new:
                entries = np.concatenate([self._entries, np.frombuffer(new, _ENTRY)])
                # A sample stored twice is the same sample, so either copy will do.
                self._indices, first = np.unique(entries["index"], return_index=True)
                self._entries = entries[first]

    def _read_new_frames(self, number: int, path: Path, entries: bytearray) -> None:
        with path.open("rb") as file:
            for run in read_runs(file, self._files[path]):
                if run.start != self._files[path]:
                    warnings.warn(
                        f"{path} is damaged from byte {self._files[path]} to {run.start}. "
                        "The samples there are ignored; resuming the run computes them again.",
                        stacklevel=4,
                    )
                count = len(run.samples)
                new, places = np.empty(count, _ENTRY), np.arange(count)
                new["index"], new["file"] = run.samples, number
                new["layout"] = self._layouts.setdefault(run.names, len(self._layouts))
                new["values"] = (len(self._values) + len(run.scalars) // count * places) // 8
                new["start"] = run.start + (run.end - run.start) // count * places
                entries += new.tobytes()
                self._values += run.scalars
                self._files[path] = run.end
