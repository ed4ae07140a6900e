import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gslf_uq.output.digits import significant, span, to_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (24.15007, 0.34, "24.15"),
        (9.9996, 0.01, "10.000"),
        (1.23456, 0.0999, "1.23"),
        (123456.0, 2300, "123500"),
        (5612345.678, 1.2, "5612345.7"),
        (-2.40871e-12, 9e-14, "-2.409e-12"),
        (-0.0004, 0.2, "0.00"),
        (0.1234567891, 0, "0.123457"),
        (0.5, 1e-17, "0.5000000000"),
        (None, 1, "n/a"),
    ],
)
def test_digits_suit_the_error(value, error, text):
    assert to_error(value, error) == text


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.integers(-200, 200), st.floats(1, 10))
def test_rounding_is_small_beside_the_error(ratio, exponent, mantissa):
    error = mantissa * 10.0**exponent
    assert abs(float(to_error(ratio * error, error)) - ratio * error) <= 0.051 * error


def test_other_numbers():
    assert [significant(v, 2) for v in (0, 0.0996, 1234, 3.21e-7)] == [
        "0",
        "0.10",
        "1200",
        "3.2e-7",
    ]
    assert span([1.2345, 1.5678]) == "1.23 to 1.57"
    assert span([1.0, None]) == span(None) == "n/a"
