"""The container of gmsh's MSH format: sections of numbers, as text or binary."""

import codecs
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.raw import check_count, parse_numbers

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[.\d]*)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n?")
_NAME = re.compile(rb'^\s*(\d)\s+(-?\d+)\s+"?(.*?)"?[ \t\r]*$', re.MULTILINE)


class Numbers:
    """Hands out the numbers of a section in order, and never more than it holds."""

    def __init__(self, values: np.ndarray, byte_order: str = "", size_bytes: int = 8) -> None:
        self._values = values
        self._byte_order = byte_order
        self._size_bytes = size_bytes

    def take(self, count: int, stored_as: str | np.dtype) -> np.ndarray:
        """The next `count` numbers, which in a binary file have the type `stored_as`."""
        dtype = np.dtype(stored_as)
        length = int(count) * (dtype.itemsize if self._byte_order else 1)
        if not 0 <= length <= len(self._values):
            raise InputError("the file is damaged: a section holds less than it announces.")
        taken, self._values = self._values[:length], self._values[length:]
        if self._byte_order:
            return taken.view(dtype.newbyteorder(">" if self._byte_order == ">" else "<"))
        return taken

    def floats(self, count: int) -> Floats:
        return self.take(count, "f8").astype(np.float64, copy=False)

    def ints(self, count: int) -> Indices:
        return whole(self.take(count, "i4"))

    def sizes(self, count: int) -> Indices:
        return whole(self.take(count, f"i{self._size_bytes}"))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def remaining_ints(self) -> Indices:
        return self.ints(len(self._values) // (4 if self._byte_order else 1))

    def finish(self) -> None:
        """Check that nothing is left but, in a binary file, the end of the line."""
        if self._values.tobytes().strip() if self._byte_order else len(self._values):
            raise InputError("the file is damaged: a section holds more than it announces.")


class MshFile:
    """The header and the sections of a file."""

    def __init__(self, content: bytes) -> None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = content.decode("utf-16", errors="replace").encode()
        header = _HEADER.search(content)
        if header is None:
            raise InputError(
                "it is not a gmsh mesh, or is truncated: it has no $MeshFormat header. "
                "Save it from gmsh as MSH 4.1 or 2.2."
            )
        self.version = header[1].decode()
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise InputError(f"MSH {self.version} is not supported. Save it as MSH 4.1 or 2.2.")
        self.binary = header[2] == b"1"
        one = content[header.end() : header.end() + 4]
        self._byte_order = ">" if one == b"\0\0\0\1" else "<"
        self._size_bytes = int(header[3])
        self._content = content
        self._start = header.start()

    def sections(self) -> Iterator[tuple[str, bytes]]:
        """The name and the body of each section."""
        position = self._start
        while opening := _OPENING.search(self._content, position):
            closing = b"$End" + opening[1]
            position = self._content.find(closing, opening.end())
            if position < 0:
                raise InputError(f"the file is truncated: {closing.decode()} is missing.")
            yield opening[1].decode(), self._content[opening.end() : position]
            position += len(closing)

    def numbers(self, body: bytes, dtype: type[np.number] = np.float64) -> Numbers:
        """The numbers of a section; text is parsed as `dtype`."""
        if self.binary:
            return Numbers(np.frombuffer(body, np.uint8), self._byte_order, self._size_bytes)
        return Numbers(parse_numbers(body, dtype))

    def announced(self, body: bytes, things: str) -> int:
        """The checked number of nodes or elements at the head of their section."""
        line = body[:200].lstrip().partition(b"\n")[0]
        if self.version != "4.1":
            return check_count(Numbers(parse_numbers(line, np.int64)).size(), things)
        head = self.numbers(body if self.binary else line, np.int64)
        return check_count(int(head.sizes(2)[1]), things)


def whole(values: np.ndarray) -> Indices:
    """Integers that may have been parsed as floats."""
    if values.dtype.kind == "f" and not np.all((abs(values) < 2**53) & (values == values.round())):
        raise InputError("the file is damaged: it has a fraction where a whole number belongs.")
    return values.astype(np.int64, copy=False)


def physical_names(body: bytes) -> dict[tuple[int, str], str]:
    """The names in $PhysicalNames, by dimension and number."""
    return {
        (int(dimension), str(abs(int(number)))): decode(name)
        for dimension, number, name in _NAME.findall(body.partition(b"\n")[2])
    }


def decode(name: bytes) -> str:
    try:
        return unicodedata.normalize("NFC", name.decode())
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")
