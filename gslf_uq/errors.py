"""The errors that reach users as one message, without a traceback."""

import difflib
import errno
from collections.abc import Callable, Iterable

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A study, mesh, parameter or folder is at fault. The message names the cause and the cure."""


class SampleError(RuntimeError):
    """A sample could not be computed. The run stops, since dropping it would bias the estimate."""


class CodeError(SampleError):
    """A user's function failed, or returned what cannot be used. `debug` opens pdb on it."""

    def __init__(self, message: str, debug: Callable[[], None] | None = None) -> None:
        super().__init__(message)
        self.debug = debug

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return CodeError, (str(self),)


class DiskFull(OSError):
    """There was no room for a file of the output."""

    def __str__(self) -> str:
        return (
            f"cannot write {self.filename}: {self.strerror}. No samples are lost, and no file is "
            "half written. Make room on the disk or in your quota, and repeat the command."
        )


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, suggesting the nearest."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    return f"unknown {kind} '{name}'.{hint} Known: {', '.join(names) or 'none'}."
