"""From a study file, as editors really save it, to a validated study."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gslf_uq.errors import InputError
from gslf_uq.readers.files import decoded
from gslf_uq.study.file.schema import Study

type Source = str | os.PathLike[str] | Mapping[str, Any]

MAX_BYTES = 1_000_000
_DECIMAL_COMMA = "Write decimals with a point (0.5), not a decimal comma (0,5)."
# A file system may tell the two spellings of an accent apart.
_PATHS = ("domain", "mesh"), ("domain", "facets"), ("pde", "python")
_DEEPEST = 8
_TOLERANCES = ("estimate", "tolerance"), ("estimate", "relative_tolerance")
# To override one of these keys is to drop the other.
_REPLACES: dict[tuple[str, ...], tuple[str, ...]] = dict([_TOLERANCES, _TOLERANCES[::-1]])


@dataclass(frozen=True)
class StudyFile:
    """A study, with the name for its messages and the folder that its paths are relative to."""

    study: Study
    label: str
    folder: Path

    @property
    def name(self) -> str:
        return Path(self.label).stem


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put a file or a key in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_study(source: Source, overrides: Mapping[str, Any] | None = None) -> StudyFile:
    """Read a file or a dict. `overrides` maps dotted keys to values."""
    label = "study" if isinstance(source, Mapping) else os.fspath(source)
    with blaming(label):
        data = dict(source) if isinstance(source, Mapping) else _parse(_text(Path(source)))
        data = _composed(data)
        for key, value in (overrides or {}).items():
            keys = _split_key(unicodedata.normalize("NFC", key))
            data = _overridden(data, keys, _composed(value, tuple(keys)))
            if value is not None and (other := _REPLACES.get(tuple(keys))):
                data = _overridden(data, [*other], None)
        try:
            study = Study.model_validate(data)
        except ValidationError as error:
            raise InputError(_first_complaint(error)) from None
    return StudyFile(study, label, Path(label).parent)


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else a string."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set samples=20.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, text.strip()


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the study file: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError("this is over 1 MB, too large for a study file.")
    text = re.sub(r"\r+\n?", "\n", decoded(raw)).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        cure = ""
        if re.search(r"=\s*[+-]?\d+,\d", line):
            cure = f" {_DECIMAL_COMMA}"
        elif re.search("[“”„‘’]", line):
            cure = ' Use straight quotes (").'
        raise InputError(f"not valid TOML: {error}, in {line[:80]!r}.{cure}") from None


def _composed(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """Spell accents in one way, as the names of a mesh are, so that what looks alike is equal."""
    is_table = keys[2:] == ("data", "file") or keys[::2] == ("observations", "file")
    if keys in _PATHS or is_table or len(keys) > _DEEPEST:
        return value
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    if type(value) in (list, tuple):
        return type(value)(_composed(item, (*keys, None)) for item in value)
    if not isinstance(value, Mapping):
        return value
    table = {}
    for given, item in value.items():
        key = _composed(given)
        if key in table:
            raise InputError(f"the key '{key}' is given twice, with its accents typed in two ways.")
        table[key] = _composed(item, (*keys, key))
    return table


def _split_key(key: str) -> list[str]:
    parts = re.fullmatch(r"""(?:(?:"[^"]+"|'[^']+'|[^."']+)(?:\.(?!$)|$))+""", key.strip())
    if not parts:
        raise InputError(f"'{key}' is not a dotted key such as convergence.levels.")
    return [part.strip().strip("\"'") for part in re.findall(r""""[^"]+"|'[^']+'|[^."']+""", key)]


def _overridden(table: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    if not isinstance(table, Mapping):
        raise InputError(f"cannot set '{'.'.join(keys)}' inside {table!r}, which is not a table.")
    return {**table, keys[0]: _overridden(table.get(keys[0], {}), keys[1:], value)}


def _first_complaint(error: ValidationError) -> str:
    fault = error.errors()[0]
    given = fault["input"]
    if fault["type"] == "value_error":
        message = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "missing":
        message = "this is missing; add it."
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"should be a table of keys and values, not {given!r}."
    else:
        should = fault["msg"].removeprefix("Input ").replace("tuple", "list")
        message = f"{should}, not {given!r}."
    if isinstance(given, str) and re.fullmatch(r"[+-]?\d+,\d+(e[+-]?\d+)?", given.strip()):
        message += f" {_DECIMAL_COMMA}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    return f"{key[1:]}: {message}" if key else message
