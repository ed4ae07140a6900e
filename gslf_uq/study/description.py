"""A study as plain JSON data, also where it holds Python objects."""

import functools
import hashlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

_DEEPEST = 12


def describe(value: Any, *, defaults: bool = True, _depth: int = 0) -> Any:
    """The same for equal values in any process, so that it can tell one study from another."""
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
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        numbers = [item for item in named if isinstance(item, float)]
        state = _code(value.__code__), inner([captured, value.__defaults__, numbers])
        return f"{value.__name__} ({digest(repr(state))})"
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if hasattr(value, "__name__"):
        return str(value.__name__)
    public = {key: item for key, item in getattr(value, "__dict__", {}).items() if key[0] != "_"}
    return {type(value).__name__: inner(public)}


def digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part).data)
    return total.hexdigest()[:16]


def _code(code: types.CodeType) -> tuple[Any, ...]:
    constants = [
        _code(item) if isinstance(item, types.CodeType) else repr(item)
        for item in code.co_consts
        if not isinstance(item, frozenset)
    ]
    return code.co_code, code.co_names, constants
