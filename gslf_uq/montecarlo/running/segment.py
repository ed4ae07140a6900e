"""The append-only files that hold the samples: one per writing process, so none needs a lock.

A file is a sequence of self-contained frames, laid out in docs/methods/monte-carlo.md.
"""

import contextlib
import functools
import io
import json
import math
import os
import secrets
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gslf_uq.arrays import Indices
from gslf_uq.montecarlo.errors import cannot_write

type Record = Mapping[str, float | np.ndarray]
#: The records of a batch: under each name an array with a row for each sample.
type Columns = Mapping[str, np.ndarray]

SUFFIX = ".records"
_MAGIC = b"\x89GSL"
_FIELDS = struct.Struct("<4sqIIQI")  # magic, index, bytes of names, scalars and arrays, body's CRC
_HEADER_SIZE = _FIELDS.size + 4
_SEARCH_BYTES = 1 << 20
_SYNC_SECONDS = 10.0
_RUN_BYTES = 1 << 17


class Frame(NamedTuple):
    """One record that passed its checksums, and the bytes it takes in its file."""

    sample: int
    names: bytes
    scalars: bytes
    arrays: bytes
    start: int
    end: int

    def load_arrays(self) -> dict[str, np.ndarray]:
        arrays, start = {}, 0
        for name in decode_names(self.names)[1]:
            # The .npy header's length stands in two bytes in version 1, and later in four.
            data = start + (10 if self.arrays[start + 6] == 1 else 12)
            data += int.from_bytes(self.arrays[start + 8 : data], "little")
            shape, is_fortran, dtype = _parse_header(self.arrays[start:data])
            flat = np.frombuffer(self.arrays, dtype, math.prod(shape), data).copy()
            arrays[name] = flat.reshape(shape, order="F" if is_fortran else "C")
            start = data + flat.nbytes
        return arrays


class Run(NamedTuple):
    """Sound frames in a row that have the same names and size, with their scalars joined."""

    samples: Indices
    names: bytes
    scalars: bytes
    start: int
    end: int


@functools.lru_cache(maxsize=256)
def decode_names(names: bytes) -> list[list[str]]:
    """The names of a frame's scalars, and those of its arrays."""
    return json.loads(names)


@functools.lru_cache(maxsize=256)
def _parse_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, order and type in a .npy header, which is slower to parse than an array."""
    source, npy = io.BytesIO(header), np.lib.format
    is_first = npy.read_magic(source)[0] == 1
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(source)


@functools.lru_cache(maxsize=256)
def _encode_names(scalars: tuple[str, ...], arrays: tuple[str, ...]) -> bytes:
    if not all(isinstance(name, str) for name in scalars + arrays):
        raise TypeError(f"the names in a record must be strings, not {scalars + arrays}")
    return json.dumps([scalars, arrays], separators=(",", ":")).encode()


def encode(index: int, record: Record) -> bytes:
    """The frame of a record."""
    arrays = {name: v for name, v in record.items() if isinstance(v, np.ndarray) and v.ndim}
    scalars = {name: float(value) for name, value in record.items() if name not in arrays}
    buffer = io.BytesIO()
    for array in arrays.values():
        np.lib.format.write_array(buffer, array, allow_pickle=False)
    packed = struct.pack(f"<{len(scalars)}d", *scalars.values())
    return _frame(index, _encode_names(tuple(scalars), tuple(arrays)), packed, buffer.getvalue())


def encode_columns(indices: Indices, columns: Columns) -> bytes:
    """The frames of a batch."""
    if any(column.ndim > 1 for column in columns.values()):
        records = ({name: rows[k] for name, rows in columns.items()} for k in range(len(indices)))
        return b"".join(map(encode, indices.tolist(), records))
    names = _encode_names(tuple(columns), ())
    rows = np.column_stack([*columns.values()]).astype("<f8")
    return b"".join(
        _frame(k, names, row) for k, row in zip(indices.tolist(), map(bytes, rows), strict=True)
    )


def _frame(index: int, names: bytes, scalars: bytes, arrays: bytes = b"") -> bytes:
    body = names + scalars + arrays
    fields = _FIELDS.pack(_MAGIC, index, len(names), len(scalars), len(arrays), zlib.crc32(body))
    return fields + zlib.crc32(fields).to_bytes(4, "little") + body


def read_frame(file: BinaryIO, start: int) -> Frame | None:
    """The frame at byte `start`, or None if it is incomplete or damaged."""
    file.seek(start)
    fields, of_fields = file.read(_FIELDS.size), file.read(4)
    if not fields.startswith(_MAGIC) or zlib.crc32(fields).to_bytes(4, "little") != of_fields:
        return None
    _, index, *sizes, checksum = _FIELDS.unpack(fields)
    names, scalars, arrays = map(file.read, sizes)
    end = start + _HEADER_SIZE + sum(sizes)
    if file.tell() != end or zlib.crc32(arrays, zlib.crc32(names + scalars)) != checksum:
        return None
    return Frame(index, names, scalars, arrays, start, end)


def _next_magic(file: BinaryIO, start: int, size: int) -> int:
    for position in range(start, size, _SEARCH_BYTES):
        file.seek(position)
        found = file.read(_SEARCH_BYTES + len(_MAGIC)).find(_MAGIC)
        if found >= 0:
            return position + found
    return size


def _run_from(file: BinaryIO, frame: Frame) -> Run:
    """The run of like frames that begins with this one."""
    size, scalars = frame.end - frame.start, _HEADER_SIZE + len(frame.names)
    if frame.arrays or size > _RUN_BYTES // 2:
        return Run(np.array([frame.sample]), frame.names, frame.scalars, frame.start, frame.end)
    file.seek(frame.start)
    data, of_names, count = file.read(_RUN_BYTES), zlib.crc32(frame.names), 0
    rows = np.frombuffer(data, np.uint8, len(data) // size * size).reshape(-1, size)
    alike = np.r_[:4, 12:28, _HEADER_SIZE:scalars]  # magic, lengths and names
    rows = rows[: np.cumprod((rows[:, alike] == rows[0, alike]).all(axis=1)).sum()]
    for of_body, of_fields in rows[:, 28:_HEADER_SIZE].copy().view("<u4").tolist():
        start = count * size
        if of_fields != zlib.crc32(data[start : start + _FIELDS.size]):
            break
        if of_body != zlib.crc32(data[start + scalars : start + size], of_names):
            break
        count += 1
    samples = rows[:count, 4:12].copy().view("<i8").ravel()
    values = rows[:count, scalars:].tobytes()
    return Run(samples, frame.names, values, frame.start, frame.start + count * size)


def read_runs(file: BinaryIO, start: int) -> Iterator[Run]:
    """The sound frames from byte `start` on. Damage shows as a gap between two runs."""
    size = file.seek(0, os.SEEK_END)
    while start < size:
        frame = read_frame(file, start)
        if frame is None:
            later = _next_magic(file, start + 1, size)
            # A writer may have completed the frame meanwhile.
            frame = read_frame(file, start) if later < size else None
            start = later
        if frame is not None:
            yield (run := _run_from(file, frame))
            start = run.end


class SegmentWriter:
    """The writer of one new file of frames in `directory`, which it makes at the first frame."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._name = directory, secrets.token_hex(8)
        self._file: io.FileIO | None = None
        self._synced = time.monotonic()

    def append(self, frame: bytes) -> None:
        """Hand the frame to the operating system, where it survives the death of this process."""
        with self._writing():
            if self._file is None:
                self._file = (self._directory / f"{self._name}{SUFFIX}").open("ab", buffering=0)
            rest = memoryview(frame)
            while rest:
                rest = rest[self._file.write(rest) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Sync and close the file, which is when NFS shows it to other hosts or reports errors."""
        if self._file is not None:
            with self._writing():
                os.fsync(self._file.fileno())
                self._file.close()
            self._file = None
        self._synced = time.monotonic()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # The file may now end in half a frame, so nothing more is added to it.
            file, self._file, self._name = self._file, None, secrets.token_hex(8)
            if file is not None:
                with contextlib.suppress(OSError):
                    file.close()
            raise cannot_write(error, self._directory) from error
