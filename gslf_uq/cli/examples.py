"""The example studies, which `gslf-uq new` lists and copies."""

import itertools
import re
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries studies/ and meshes/ inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
_WIDTH = 100


def listing() -> str:
    """Each example's name, with the first sentence of its opening comment."""
    studies = _studies()
    column = max(map(len, studies), default=0) + 4
    entries = [
        textwrap.fill(
            f"  {name}".ljust(column) + _description(path), _WIDTH, subsequent_indent=" " * column
        )
        for name, path in studies.items()
    ]
    return "\n".join(["Examples:", *entries, "Copy one with: gslf-uq new NAME"])


def copy(name: str, folder: Path) -> list[Path]:
    """Copy a study and its files into `folder`, and return their paths, the study first.

    If a file of any of these names is there and differs, nothing is written.
    """
    studies = _studies()
    source = studies.get(name.lower().removesuffix(".toml"))
    if source is None:
        raise InputError(unknown("example", name, studies))
    text, others = source.read_text("utf-8"), {}
    for named in _named_files(tomllib.loads(text)):
        text = text.replace(named, Path(named).name)
        others[folder / Path(named).name] = (source.parent / named).read_bytes()
    files = {folder / source.name: text.encode()} | others

    missing = [path for path in files if not (path.exists() or path.is_symlink())]
    for path, content in files.items():
        if path not in missing and not (path.is_file() and path.read_bytes() == content):
            raise InputError(
                f"{path} exists and differs from the example. Rename it, or use another folder."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        with path.open("xb") as file:
            file.write(files[path])
    return list(files)


def _named_files(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _named_files(value)
        elif key in ("mesh", "file", "python"):
            yield value.partition(":")[0]


def _studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_ROOT / "studies").glob("*.toml"))}


def _description(study: Path) -> str:
    lines = study.read_text("utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return re.split(r"(?<=[.?]) ", " ".join(line.lstrip("# ") for line in comment))[0]
