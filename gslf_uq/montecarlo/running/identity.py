"""A study as plain JSON data, also where it holds Python objects."""

import functools
import hashlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from gslf_uq.formulas.formula import Formula

_DEEPEST = 12


def describe(value: Any, *, defaults: bool = True, _depth: int = 0) -> Any:
    """Turn a value into JSON data that are the same for equal values in any process."""
    inner = functools.partial(describe, defaults=defaults, _depth=_depth + 1)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if _depth > _DEEPEST:
        return type(value).__name__
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        return {
            key: inner(item)
            for key, item in value
            if item is not None
            and (defaults or item != fields[key].get_default(call_default_factory=True))
        }
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 64 else digest(value)
    if isinstance(value, types.FunctionType):
        state = _code(value.__code__), inner(_parameters(value))
        return f"{value.__name__} ({digest(repr(state))})"
    if isinstance(value, types.MethodType):
        return inner([value.__func__, value.__self__])
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, Formula):
        return value.text
    if hasattr(value, "__name__"):
        return str(value.__name__)
    attributes = {
        key.lstrip("_"): item
        for key, item in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(type(value), key, None), functools.cached_property)
    }
    return {type(value).__name__: inner(attributes)}


def _parameters(function: types.FunctionType) -> list[Any]:
    """The values that a function refers to, but for lists and objects, which tend to be logs."""
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    kinds = int, float, str, tuple, dict, np.ndarray, np.generic
    values = [item for item in captured + named if isinstance(item, kinds)]
    helpers = [item for item in captured + named if isinstance(item, types.FunctionType)]
    own = [item for item in helpers if item.__module__ == function.__module__]
    return [function.__defaults__, values, [item for item in own if item is not function]]


def digest(*parts: Any) -> str:
    """A short SHA-256 of some strings and arrays."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part).data)
    return total.hexdigest()[:16]


def _names(code: types.CodeType) -> list[str]:
    inner = [item for item in code.co_consts if isinstance(item, types.CodeType)]
    return [*code.co_names, *(name for item in inner for name in _names(item))]


def holds_objects(value: Any) -> bool:
    """Whether a study has more in it than a file could, so that its description may fall short."""
    if isinstance(value, BaseModel):
        return holds_objects(dict(value))
    if isinstance(value, Mapping | list | tuple):
        return any(map(holds_objects, value.values() if isinstance(value, Mapping) else value))
    return not (value is None or isinstance(value, bool | int | float | str))


def _code(code: types.CodeType) -> tuple[Any, ...]:
    constants = [
        _code(item) if isinstance(item, types.CodeType) else repr(item)
        for item in code.co_consts
        if not isinstance(item, frozenset)
    ]
    return code.co_code, code.co_names, constants
