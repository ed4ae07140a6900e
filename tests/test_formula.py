import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gslf_uq.errors import InputError
from gslf_uq.formulas.formula import Formula

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2", 18),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2^-1 + x**2", 9.5),
        ("x - 2 - 1/2/2", 0.75),
        ("(x > 1) + (x > 2) - (x == 3)", 1),
        ("-(x != 0)", -1),
        ("1 < x < 2", 0),
        ("4 > x >= 3", 1),
        ("min(5, x, 4) + max(1, 2, x, 7)", 10),
        ("where(x < 0, log(-x), floor(x / 2))", 1),
        ("atan2(x, 0) + arctan(1) + cos(pi)", 0.75 * math.pi - 1),
        ("  1e-1 * x\r\n + .5E+1", 5.3),
        ("9**9**9", math.inf),
        ("+".join(["x"] * 900), 2700),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, expected):
    assert Formula(text, ["x"])({"x": 3}) == pytest.approx(expected)


def test_shapes_names_and_copies():
    formula = pickle.loads(pickle.dumps(Formula("W1 * (y > 0) + pi", ["x", "y", "W1"])))
    assert formula.names == {"W1", "y"}
    assert formula({"W1": np.ones((4, 1)), "y": [1, 2, 3]}).shape == (4, 3)
    assert Formula("2", [])({}).shape == ()
    x = np.ones(3)
    assert not np.shares_memory(Formula("x", ["x"])({"x": x}), x)


def test_nan_and_inf_pass_silently():
    with warnings.catch_warnings(action="error"):
        values = Formula("sqrt(x) + 1/x", ["x"])({"x": [-1, 0]})
    np.testing.assert_equal(values, [np.nan, np.inf])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*x", "decimal comma"),
        ("exp(0,5*x)", "decimal comma"),
        ("x*(1,05)", "decimal comma"),
        ("where(x, 0,5, 1)", "decimal comma"),
        ("w1 + x", "Did you mean 'W1'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("min(x)", "2 or more"),
        ("sin", "is a function"),
        ("2x", r"Is a \* missing"),
        ("2j", "neither a number"),
        ("1e999", "too large"),
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("x // 2", "not allowed"),
        ("x if x else 1", "not allowed"),
        ("abs(x=1)", "not allowed"),
        ("True", "not allowed"),
        ("x # note", "not allowed"),
        (" ", "empty"),
        ("(x", "never closed"),
        ("x+" * 1000 + "x", "limit is 2000"),
        ("(" * 300 + "x" + ")" * 300, "nested too deeply"),
        ("-" * 1900 + "x", "nested too deeply"),
        ("x^" * 900 + "x", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, ["x", "W1"])


TOKENS = [*"x1 0.,()+-*/^<>=!_e'[\0é²", "min", "where", "exp", "pi", " not ", " in ", "lambda"]


@seeded
@given(st.lists(st.sampled_from(TOKENS), max_size=10).map("".join) | st.text(max_size=10))
def test_any_text_is_refused_or_evaluates(text):
    with warnings.catch_warnings(action="error"):
        try:
            formula = Formula(text, ["x"])
        except InputError as error:
            assert str(error).startswith("formula '")
        else:
            assert formula({"x": [0.5, 2]}).dtype == float


X = np.linspace(-2, 3, 41)
UNARY = {name: getattr(np, name) for name in ["abs", "exp", "log", "sqrt", "floor", "sin", "cos"]}
UNARY |= {"tan": np.tan, "acos": np.arccos, "cosh": np.cosh, "-": np.negative}
BINARY = {
    "({})+({})": np.add,
    "({})-({})": np.subtract,
    "({})*({})": np.multiply,
    "({})/({})": np.divide,
    "({})^({})": np.power,
    "min({},{})": np.minimum,
    "({})<({})": lambda a, b: 1.0 * (a < b),
    "where(x>0,{},{})": lambda a, b: np.where(X > 0, a, b),
}


def random_expression(random, depth):
    """A formula, and its values on X worked out without the parser."""
    if depth == 0:
        number = random.choice([0, 0.5, 1, 2, 3, -1, -2])
        return ("x", X) if random.random() < 0.6 else (str(number), number)
    text, values = random_expression(random, depth - 1)
    if random.random() < 0.4:
        name = random.choice(list(UNARY))
        return f"{name}({text})", UNARY[name](values)
    pattern = random.choice(list(BINARY))
    other_text, other_values = random_expression(random, random.integers(depth))
    return pattern.format(text, other_text), BINARY[pattern](values, other_values)


def test_random_expressions_match_numpy_and_stay_in_their_bounds():
    random = np.random.default_rng(0)
    for _ in range(2000):
        with np.errstate(all="ignore"):
            text, expected = random_expression(random, random.integers(1, 5))
        formula = Formula(text, ["x"])
        values = formula({"x": X})
        np.testing.assert_allclose(values, expected, rtol=1e-12, err_msg=text)
        low, high = formula.bounds({"x": (X[0], X[-1])})
        known = values[~np.isnan(values)]
        assert np.allclose(np.clip(known, low, high), known, rtol=1e-12), text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("min(abs(w), 30)", (0, 30)),
        ("1 + w^2", (1, math.inf)),
        ("exp(w) * (w > 0)", (0, math.inf)),
        ("1 + sin(w)", (0, 2)),
        ("w^3", (-math.inf, math.inf)),
    ],
)
def test_bounds_on_the_whole_line(text, expected):
    assert Formula(text, ["w"]).bounds({"w": (-math.inf, math.inf)}) == expected
