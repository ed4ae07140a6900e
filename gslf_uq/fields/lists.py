"""The guard on a parameter that is a list of numbers."""

from collections.abc import Sequence

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks


def numbers(name: str, values: object) -> Floats:
    """`values` as an array, if they are one or more finite numbers."""
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f"{name} must be a list of one or more numbers, not {values!r}.")
    return np.array([checks.finite(f"each of {name}", value) for value in listed])
