"""The formula language of study files: parsed against a whitelist, never given to `eval`."""

import ast
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.formulas.expression import Call, Expression, Step
from gslf_uq.formulas.interval_arithmetic import Interval, pick

MAX_LENGTH = 2000
MAX_NESTING = 40
_MAX_STEPS = 10 * MAX_LENGTH

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_ARGUMENTS = {"atan2": 2, "where": 3}
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = "A formula holds numbers, names, + - * / ^, comparisons and function calls."


def names_in(text: str) -> set[str]:
    """The words that a formula would take for variables, whether or not it is sound."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", text)) - {"pi"}


class Formula:
    """An arithmetic expression in the given variables, evaluated on arrays.

    `^` and `**` both mean power. Comparisons, also chained ones, give 0.0 or 1.0. A formula has
    at most 2,000 characters and 40 levels of nesting. `names` holds the variables that it uses.
    """

    def __init__(self, text: str, variables: Iterable[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f"a formula must be text, not {text!r}.")
        self.text = text
        self.expression = Expression(tuple(_Compiler(text, list(variables)).compile()))
        self.names = self.expression.names

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, {sorted(self.names)})"

    def __call__(self, values: Mapping[str, ArrayLike]) -> Floats:
        """Evaluate it, as a new array of the variables' broadcast shape; nan and inf pass."""
        self._require(values)
        return self.expression(values)

    def bounds(self, ranges: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
        """Enclose, up to rounding, the values other than nan that the formula takes on `ranges`."""
        self._require(ranges)
        low, high, _ = self.expression.bounds({n: Interval(*ranges[n]) for n in self.names})
        return float(low), float(high)

    def _require(self, given: Mapping[str, object]) -> None:
        for name in self.names:
            if name not in given:
                raise InputError(f"formula '{self.text}' uses '{name}', which has no value here.")


class _Compiler:
    """The translator of text into a postfix program of numbers, names and calls."""

    def __init__(self, text: str, variables: list[str]) -> None:
        self.text = " ".join(text.split())
        self.variables = variables
        #: The variables that have entries, such as t[0], with their numbers of those.
        self.sizes = Counter(name.partition("[")[0] for name in variables if name.endswith("]"))
        self.program: list[Step] = []

    def compile(self) -> list[Step]:
        if len(self.text) > MAX_LENGTH:
            raise self.error(f"it has {len(self.text)} characters; the limit is {MAX_LENGTH}.")
        if not self.text:
            raise self.error("it is empty.")
        if stray := re.search(r"[^\w .,()\[\]+\-*/^<>=!]", self.text):
            raise self.error(f"the character {stray[0]!r} is not allowed. {_GRAMMAR}")
        depth = np.cumsum([(c == "(") - (c == ")") for c in self.text])
        if depth.max() > MAX_NESTING:
            raise self.too_deep()
        # Python's parser would warn about "2if", and take "0x10" and "2j" for numbers.
        if joined := re.search(r"(?<![\w.])(?>[\d.]+(?:[eE][+-]?\d+)?)[^\W\d]\w*", self.text):
            raise self.error(f"'{joined[0]}' is neither a number nor a name. Is a * missing?")
        try:
            tree = ast.parse(self.text.replace("^", "**"), mode="eval")
        except SyntaxError as error:
            raise self.error(self.decimal_comma() or f"{error.msg}. {_GRAMMAR}") from None
        except (RecursionError, MemoryError):
            raise self.too_deep() from None
        self.emit(tree.body, 0)
        return self.program

    def emit(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_NESTING or len(self.program) > _MAX_STEPS:
            raise self.too_deep()
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if not math.isfinite(value := float(str(number))):
                    raise self.error("a number in it is too large.")
                self.program.append(value)
            case ast.Name(id=name) if name in self.variables:
                self.program.append(name)
            case ast.Name(id="pi"):
                self.program.append(math.pi)
            case ast.Name(id=name) if name in _FUNCTIONS:
                raise self.error(f"'{name}' is a function; write {name}(...).")
            case ast.Name(id=name) if name in self.sizes:
                raise self.error(f"'{name}' has a size, so it needs an index, as in {name}[0].")
            case ast.Name(id=name):
                known = dict.fromkeys(each.partition("[")[0] for each in self.variables)
                raise self.error(unknown("name", name, [*known, "pi"]))
            case ast.Subscript(value=ast.Name(id=name)):
                self.emit_entry(name, node.slice, depth)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                self.emit(node.operand, depth + 1)
                if isinstance(node.op, ast.USub):
                    self.apply(np.negative, 1)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                self.emit_chain(node, depth)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                self.emit_comparisons(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                self.emit_call(_ALIASES.get(name, name), node.args, depth)
            case ast.Tuple() if comma := self.decimal_comma():
                raise self.error(comma)
            case _:
                part = ast.get_source_segment(self.text.replace("^", "**"), node) or ""
                raise self.error(f"'{part[:60]}' is not allowed. {_GRAMMAR}")

    def emit_chain(self, node: ast.expr, depth: int) -> None:
        """Walk a + b + c + ... in a loop, so that a long sum does not count as nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append(node)
            node = node.left
        self.emit(node, depth + 1)
        for link in reversed(links):
            self.emit(link.right, depth + 1)
            self.apply(_ARITHMETIC[type(link.op)], 2)

    def emit_comparisons(self, node: ast.Compare, depth: int) -> None:
        """Emit a < b < c as (a < b) * (b < c)."""
        for k, operands in enumerate(pairwise([node.left, *node.comparators])):
            for operand in operands:
                self.emit(operand, depth + 1)
            self.apply(_COMPARISONS[type(node.ops[k])], 2)
            if k:
                self.apply(np.multiply, 2)

    def emit_entry(self, name: str, index: ast.expr, depth: int) -> None:
        """Emit an entry. t[2] is a variable of its own; any other index is rounded down."""
        if not (size := self.sizes[name]):
            raise self.error(f"an index is not allowed on '{name}', only on numbers with a size.")
        start, entries = len(self.program), [f"{name}[{k}]" for k in range(size)]
        self.emit(index, depth + 1)
        if not (given := Expression(tuple(self.program[start:]))).names:
            if (k := float(given({}))) not in range(size):
                raise self.error(f"the index of {name} is {k:g}, but must lie in 0 to {size - 1}.")
            self.program[start:] = [entries[int(k)]]
            return
        if self.program[-1] != Call(np.floor, 1):
            self.apply(np.floor, 1)
        self.program += entries
        self.apply(pick, size + 1)

    def emit_call(self, name: str, arguments: list[ast.expr], depth: int) -> None:
        if name not in _FUNCTIONS:
            raise self.error(unknown("function", name, _FUNCTIONS))
        folds = name in ("min", "max")
        wanted = 2 if folds else _ARGUMENTS.get(name, 1)
        if len(arguments) < wanted or (len(arguments) > wanted and not folds):
            takes = f"{wanted}{' or more' * folds} argument{'s' * (wanted > 1)}"
            comma = self.decimal_comma() if len(arguments) > wanted else ""
            raise self.error(f"{name} takes {takes}, not {len(arguments)}. {comma}".strip())
        for count, argument in enumerate(arguments, start=1):
            self.emit(argument, depth + 1)
            if count >= wanted:
                self.apply(_FUNCTIONS[name], wanted)

    def apply(self, function: Callable[..., Any], arguments: int) -> None:
        self.program.append(Call(function, arguments))

    def decimal_comma(self) -> str:
        if found := re.search(r"(?<![\w.])\d+,\d+", self.text):
            return f"'{found[0]}' has a decimal comma; write {found[0].replace(',', '.')}."
        return ""

    def too_deep(self) -> InputError:
        return self.error(f"it is nested too deeply; the limit is {MAX_NESTING} levels.")

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"formula '{shown}': {cause}")
