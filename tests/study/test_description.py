import json

import numpy as np
import pytest

from gslf_uq import CustomCovariance, Eigenbasis, Gamma, Matern
from gslf_uq.montecarlo.running.identity import describe


def capped(limit):
    return lambda w: np.minimum(abs(w), limit)


class Private:
    def __init__(self, rate):
        self._rate = rate


@pytest.mark.parametrize(
    "make",
    [
        capped,
        Private,
        lambda k: Gamma(k, 4),
        lambda k: Matern(1.5, k, 1),
        lambda k: CustomCovariance(f"exp(-{k}*r)"),
        lambda k: Eigenbasis(k / np.arange(1.0, 100), lambda i, x: np.sin(i * x)),
    ],
)
def test_objects_are_told_apart_by_their_parameters_and_not_their_addresses(make):
    first, same, other = (json.dumps(describe(thing)) for thing in [make(1), make(1), make(2)])
    assert first == same != other


def test_functions_are_told_apart_by_their_code():
    assert describe(lambda w: abs(w)) != describe(lambda w: abs(w) + 1)
