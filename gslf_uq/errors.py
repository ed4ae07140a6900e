"""The errors that reach users as one message, without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A study, mesh, parameter or folder is at fault. The message names the cause and the cure."""


class SampleError(RuntimeError):
    """A sample could not be computed. The run stops, since dropping it would bias the estimate."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, suggesting the nearest."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    return f"unknown {kind} '{name}'.{hint} Known: {', '.join(names) or 'none'}."
