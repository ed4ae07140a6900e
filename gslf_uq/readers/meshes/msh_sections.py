"""The container of gmsh's MSH format: sections of lines and numbers, as text or binary."""

import codecs
import re
from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError
from gslf_uq.readers.files import decoded, parse_numbers
from gslf_uq.readers.meshes.raw import check_count, damaged, is_whole

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[.\d]*)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n?")


class Section:
    """A section that hands out its lines of text and then its numbers, never more than it holds."""

    def __init__(self, name: str, body: bytes, byte_order: str, size_bytes: int) -> None:
        self.name, self.body, self.is_binary = name, body, bool(byte_order)
        self._byte_order, self._size_bytes = byte_order, size_bytes

    def line(self) -> bytes:
        line, _, self.body = self.body.lstrip().partition(b"\n")
        return line.strip()

    def lines(self) -> list[bytes]:
        """The lines that the next one counts."""
        return [self.line() for _ in range(min(int(self.line()), 100))]

    def count(self, things: str) -> int:
        """The number of nodes or elements on the first line, in MSH 2.2."""
        return check_count(Section("", self.line(), "", 8).size(), things)

    def take(self, count: int, stored_as: str | np.dtype) -> np.ndarray:
        """The next `count` numbers, which in a binary file have the type `stored_as`."""
        dtype = np.dtype(stored_as)
        length = int(count) * (dtype.itemsize if self.is_binary else 1)
        if not 0 <= length <= len(self._rest):
            raise damaged("a section holds less than it announces")
        taken, self._rest = self._rest[:length], self._rest[length:]
        if self.is_binary:
            return taken.view(dtype.newbyteorder(">" if self._byte_order == ">" else "<"))
        if dtype.kind == "i" and not is_whole(taken):
            raise damaged("it has a fraction where a whole number belongs")
        return taken

    def floats(self, count: int, width: int) -> Floats:
        return self.take(count * width, "f8").astype(np.float64, copy=False).reshape(count, width)

    def ints(self, count: int | None = None) -> Indices:
        """So many integers, or all that are left."""
        count = len(self._rest) // (4 if self.is_binary else 1) if count is None else count
        return self.take(count, "i4").astype(np.int64, copy=False)

    def sizes(self, count: int) -> Indices:
        return self.take(count, f"i{self._size_bytes}").astype(np.int64, copy=False)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def numbered_rows(self, count: int, width: int) -> tuple[Indices, Floats]:
        """The rest of the section, as the number that starts each row and its `width` floats."""
        if self.is_binary:
            rows = self.take(count, np.dtype([("number", "i4"), ("row", "f8", (width,))]))
            numbers, values = rows["number"], rows["row"]
        else:
            rows = self.floats(count, 1 + width)
            numbers, values = rows[:, 0], rows[:, 1:]
        self.finish()
        if not is_whole(numbers):
            raise damaged("it has a fraction where a whole number belongs")
        return numbers.astype(np.int64), values.astype(np.float64)

    def finish(self) -> None:
        """Check that nothing is left but, in a binary file, the end of the line."""
        if self._rest.tobytes().strip() if self.is_binary else len(self._rest):
            raise damaged("a section holds more than it announces")

    @cached_property
    def _rest(self) -> np.ndarray:
        if self.is_binary:
            return np.frombuffer(self.body, np.uint8)
        return parse_numbers(self.body, np.int64 if self.name == "Elements" else np.float64)


def split_sections(content: bytes) -> tuple[str, list[Section]]:
    """The version of a file, and its sections."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = decoded(content).encode()
    if (header := _HEADER.search(content)) is None:
        raise InputError(
            "it is not a gmsh mesh, or is truncated: it has no $MeshFormat header. "
            "Save it from gmsh as MSH 4.1 or 2.2."
        )
    if (version := header[1].decode()) not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"MSH {version} is not supported. Save it as MSH 4.1 or 2.2.")
    byte_order = (">" if content.startswith(b"\0\0\0\1", header.end()) else "<") * int(header[2])
    sections, position = [], header.start()
    while opening := _OPENING.search(content, position):
        name, end = opening[1].decode(), content.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise InputError(f"the file is truncated: $End{name} is missing.")
        sections.append(Section(name, content[opening.end() : end], byte_order, int(header[3])))
        position = end + len(f"$End{name}")
    return version, sections
