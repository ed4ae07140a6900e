"""Guards on parameters and memory, shared by all fields."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError

MEMORY_VARIABLE = "GSLF_UQ_FIELD_MEMORY_GB"


def finite(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    comma = isinstance(value, str) and re.search(r"\d,\d", value)
    hint = " It has a decimal comma; write a point, and no quotes." if comma else ""
    raise InputError(f"{name} must be a finite number, not {value!r}.{hint}")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def non_negative(name: str, value: object) -> float:
    """Return `value` as a float, if it is finite and not below zero."""
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} must be zero or positive, not {number:g}.")
    return number


def count(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, if it is a whole number (1e7 is one) of at least `minimum`."""
    number = finite(name, value)
    if not number.is_integer() or number < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(number)


def numbers(name: str, values: object) -> Floats:
    """Return `values` as an array, if they are one or more finite numbers."""
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f"{name} must be a list of one or more numbers, not {values!r}.")
    return np.array([finite(f"each of {name}", value) for value in listed])


def memory_limit() -> float:
    """The bytes that one field may take: a quarter of the machine's, unless the user says."""
    if (setting := os.environ.get(MEMORY_VARIABLE)) is None:
        return installed_memory() / 4
    try:
        return 1e9 * positive(MEMORY_VARIABLE, float(setting))
    except ValueError:
        raise InputError(f"{MEMORY_VARIABLE} must be a positive number, not {setting!r}.") from None


def require_memory(size: float, what: str, cure: str) -> None:
    """Refuse, before it is allocated, a `what` of `size` bytes. `cure` names the key to change."""
    if not size <= (limit := memory_limit()):
        raise InputError(
            f"{what} needs {size / 1e9:.3g} GB of memory, and the limit for one field is "
            f"{limit / 1e9:.3g} GB ({MEMORY_VARIABLE} sets it). {cure}"
        )


@functools.cache
def installed_memory() -> float:
    """The bytes that this process may use: the machine's, its container's, or those of ulimit."""
    size = 16e9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))  # in a container
    with contextlib.suppress(ImportError):
        import resource  # which Windows lacks

        limits = [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        size = min([size, *(limit for limit in limits if limit != resource.RLIM_INFINITY)])
    return size
