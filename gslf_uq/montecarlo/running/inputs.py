"""Refusing to resume a run whose user code has changed in a way that its identity does not show.

An audit hook sees each file that Python opens. Every rank lists what it has read in a file of its
own, `samples/*.inputs`, before it stores a sample. A stored sample is also computed again.
"""

import ast
import contextlib
import functools
import hashlib
import json
import math
import os
import secrets
import sys
import sysconfig
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any, ClassVar

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.errors import cannot_write
from gslf_uq.montecarlo.running.manifest import SAMPLES
from gslf_uq.montecarlo.store import Record, SampleStore

_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"
_SYSTEM = (sysconfig.get_path("stdlib") + os.sep, _PACKAGE, "/proc/", "/sys/", "/etc/")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", "__pycache__", ".cache"}
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND

# In place of a digest: the code writes this file, or it was made during the run, as by a program
# that the code calls.
_WRITTEN, _NEW = "written", "new"
_SAME, _MOST_RECOMPUTED = 1e-4, 4

#: The digests that each file has had.
type Versions = dict[Path, set[str]]


class InputFiles:
    """The files that a user's code reads. They are sought beside `home`, so a study may move."""

    _watching: ClassVar[list["InputFiles"]] = []

    def __init__(self, folder: Path, home: Path) -> None:
        self._folder, self._home = folder, home.resolve()
        self._list = folder / SAMPLES / f"{secrets.token_hex(8)}.inputs"
        self._began = time.time()
        self._seen: dict[Path, tuple[int, int]] = {}
        self._unlisted: list[tuple[Path, str]] = []
        self._listed = self._read_lists()

    @contextlib.contextmanager
    def watching(self) -> Iterator["InputFiles"]:
        """Note the files that a user's code opens meanwhile."""
        _add_hook()
        self._watching.append(self)
        try:
            yield self
        finally:
            self._watching.remove(self)

    def check(self, against_disk: bool = False) -> None:
        """Refuse the folder if its samples read two versions of a file, or not today's one."""
        for path, digests in self._read_lists().items():
            if against_disk and _WRITTEN not in digests and digests != {_NEW}:
                digests.add(_digest(path))
            self._refuse_a_mix(path, digests)

    def store(self) -> None:
        """List what was read since the last call, or raise if it differs from before."""
        lines, unlisted, self._unlisted = [], self._unlisted, []
        # Outputs first, since a file may be read before it is written.
        for path, digest in sorted(unlisted, key=lambda entry: entry[1] != _WRITTEN):
            if not {digest, _WRITTEN} & (digests := self._listed.setdefault(path, set())):
                digests.add(digest)
                self._refuse_a_mix(path, digests)
                entry = json.dumps([os.path.relpath(path, self._home), str(path), digest]).encode()
                lines.append(b"%08x %s\n" % (zlib.crc32(entry), entry))
        if lines:
            try:
                with self._list.open("ab") as file:
                    # Twice, since what a file once held cannot be computed again.
                    file.write(b"".join([*lines, b"\n", *lines, b"\n"]))
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise cannot_write(error, self._list.parent) from error

    def _note(self, path: Path, is_written: bool) -> None:
        if is_written:
            self._unlisted.append((path, _WRITTEN))
        elif path.is_file() and _WRITTEN not in (listed := self._listed.get(path, set())):
            status = path.stat()
            is_new = not listed and path not in self._seen
            if listed == {_NEW} or (is_new and self._began <= status.st_mtime <= time.time()):
                self._unlisted.append((path, _NEW))
            elif self._seen.get(path) != (state := (status.st_mtime_ns, status.st_size)):
                self._seen[path] = state
                self._unlisted.append((path, _digest(path)))

    def _read_lists(self) -> Versions:
        versions: Versions = {}
        for file in sorted((self._folder / SAMPLES).glob("[!.]*.inputs")):
            for line in file.read_bytes().splitlines():
                checksum, _, entry = line.partition(b" ")
                if checksum == b"%08x" % zlib.crc32(entry) and entry:
                    relative, absolute, digest = json.loads(entry)
                    path = _absolute(self._home / relative)
                    if not path.exists() and Path(absolute).exists():
                        path = Path(absolute)
                    versions.setdefault(path, set()).add(digest)
        return versions

    def _refuse_a_mix(self, path: Path, digests: set[str]) -> None:
        if len(digests) > 1 and _WRITTEN not in digests:
            change = "has changed" if path.exists() else "is gone"
            raise InputError(
                f"{self._folder} holds the samples of a different study: {path}, which the "
                f"Python code read for them, {change}. Restore that file, or choose "
                "another output folder."
            )


@dataclass(frozen=True)
class UserCode:
    """The user's code behind a run's samples, which `Driver` checks before it resumes.

    Attributes:
        files: The files that it reads, watched since before it first ran.
        compute: The record of a sample.
        rounding: By how much a number of a record, given its name, may differ when computed again.
        slack: By what share of its usual size it may differ, if another sample is the same.
    """

    files: InputFiles
    compute: Callable[[int], Record]
    rounding: Callable[[str], float] = lambda name: 0.0
    slack: float = 0.0

    def require_same_samples(self, store: SampleStore) -> None:
        """Refuse the folder unless the code still gives its first samples."""
        indices, changes = store.indices()[:_MOST_RECOMPUTED].tolist(), list[str]()
        stored = store.scalars(indices)
        for row, index in enumerate(indices):
            fresh, is_gross, known = self.compute(index), False, len(changes)
            for name in (n for n in stored if n in fresh and not n.endswith(("seconds", "cost"))):
                old, new = stored[name][row], float(fresh[name])
                if not math.isclose(old, new, rel_tol=_SAME, abs_tol=self.rounding(name)):
                    changes.append(f"for sample {index}, {name} was {old:.6g} and is now {new:.6g}")
                    is_gross |= not abs(new - old) < self.slack * np.abs(stored[name]).max()
            if len(changes) == known:
                return
            if is_gross or index == indices[-1]:
                raise InputError(
                    f"{store.folder} holds the samples of a different study, or of another "
                    f"function: {changes[0]}. Choose another output folder."
                )


def _digest(path: Path) -> str:
    """The SHA-256 of a file's bytes, or of Python code without its comments and layout."""
    try:
        if path.suffix == ".py":
            with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                code = ast.unparse(ast.parse(path.read_bytes()))
                return hashlib.sha256(code.encode()).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def _absolute(name: Any) -> Path:
    """The absolute path. Links are not followed, as pointing one elsewhere changes the file."""
    path = Path(os.fsdecode(name)).absolute()
    return path.parent.resolve() / path.name if ".." in path.parts else path


@functools.cache
def _add_hook() -> None:
    """Install the audit hook once for all runs of a process, since Python cannot remove one."""
    watching = InputFiles._watching

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "exec") or not watching:
            return
        is_import = event == "exec"
        name = getattr(arguments[0], "co_filename", None) if is_import else arguments[0]
        if isinstance(name, str | bytes | os.PathLike) and _is_for_a_user(
            sys._getframe().f_back, is_import
        ):
            # A bad name is for the call itself to complain of.
            with contextlib.suppress(OSError, ValueError):
                if not _is_installed(str(path := _absolute(name))):
                    watching[-1]._note(path, not is_import and bool(arguments[2] & _WRITING))

    sys.addaudithook(hook)


def _is_for_a_user(frame: FrameType | None, is_import: bool) -> bool:
    """Whether a user's code made this call, and not gslf-uq or a library that is being imported."""
    while frame is not None:
        file = frame.f_code.co_filename
        if file.startswith(_PACKAGE) or (file.startswith("<frozen importlib") and not is_import):
            return False
        if frame.f_globals.get("__name__") == "linecache":  # a warning quotes its line
            return False
        if not _is_installed(file):
            return True
        frame = frame.f_back
    return False


@functools.lru_cache(maxsize=4096)
def _is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to a library or its cache, or to the system."""
    is_generated = file.startswith(("<frozen ", "<string>"))
    return is_generated or file.startswith(_SYSTEM) or bool(_LIBRARY_FOLDERS & {*Path(file).parts})
