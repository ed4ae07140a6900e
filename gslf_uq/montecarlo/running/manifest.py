"""`samples/run.json`, which says whose samples a folder holds."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError

FORMAT = 1
SAMPLES = "samples"
_NAME = "run.json"
_COPY = "run.json.copy"
_DRAFT = "run.json.draft"
# What may be in a folder before its first run: replayed samples, and a file system's own entries.
_HARMLESS = ("paraview", "sample-*", "lost+found", ".DS_Store")
_BEFORE_MANIFEST = (_DRAFT, "*.lease", ".nfs*")
_ABSENT = object()


def read_manifest(folder: Path) -> dict[str, Any]:
    """The identity and metadata of the run in `folder`, from the copy if need be."""
    if not _has_manifest(folder):
        raise InputError(f"{folder} holds no run: there is no {SAMPLES}/{_NAME} in it.")
    path = folder / SAMPLES / _NAME
    for each in (path, path.with_name(_COPY)):
        try:
            manifest = dict(json.loads(each.read_bytes()))
            # The first release wrote no checksum.
            if "checksum" in manifest and manifest.pop("checksum") != _checksum(manifest):
                continue
            if manifest["format"] <= FORMAT:
                return {key: dict(manifest[key]) for key in ("identity", "metadata")}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            continue
        except OSError as error:
            raise InputError(f"cannot read {each}: {error.strerror}.") from None
        raise InputError(
            f"{folder} holds samples in format {manifest['format']}, but this gslf-uq reads "
            f"formats up to {FORMAT}. Upgrade gslf-uq."
        )
    raise InputError(
        f"{path} is damaged or not gslf-uq's. Restore it, or choose another output folder."
    )


def write_manifest(folder: Path, identity: Mapping[str, Any], metadata: Mapping[str, Any]) -> None:
    """Replace the manifest and its copy, each in one step, so that nobody meets half of one."""
    manifest = {"format": FORMAT, "identity": identity, "metadata": metadata}
    text = json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1)
    draft = folder / SAMPLES / _DRAFT
    for name in (_NAME, _COPY):
        with draft.open("w", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(draft.with_name(name))


def _checksum(manifest: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest).encode())


def _has_manifest(folder: Path) -> bool:
    return any((folder / SAMPLES / name).exists() for name in (_NAME, _COPY))


def stored_identity(folder: Path) -> dict[str, Any] | None:
    """The identity of the run in `folder`, if there is one."""
    return read_manifest(folder)["identity"] if _has_manifest(folder) else None


def check_folder(folder: Path, identity: Mapping[str, Any]) -> bool:
    """Whether the folder holds this run, rather than none. Any other is refused, untouched."""
    if holds_run := _has_manifest(folder):
        stored = read_manifest(folder)["identity"]
        if changes := list(_differences(stored, json.loads(json.dumps(identity)), ())):
            raise InputError(
                f"{folder} holds the samples of a different study: {'; '.join(changes)}. "
                "Choose another output folder, or undo the change."
            )
    elif folder.is_dir():
        foreign = _entries(folder, _HARMLESS)
        if (folder / SAMPLES).is_dir():
            foreign.remove(folder / SAMPLES)
            foreign += _entries(folder / SAMPLES, (*_BEFORE_MANIFEST, _NAME, _COPY))
        if foreign:
            raise InputError(
                f"{folder} is neither empty nor the folder of a run: it holds "
                f"'{foreign[0].relative_to(folder)}'. Choose another output folder."
            )
    elif folder.exists():
        raise InputError(f"{folder} is a file. Choose another output folder.")
    return holds_run


def _entries(folder: Path, ignored: tuple[str, ...]) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not any(map(path.match, ignored)))


def _differences(stored: Any, wanted: Any, keys: tuple[str, ...]) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            yield from _differences(
                stored.get(key, _ABSENT), wanted.get(key, _ABSENT), (*keys, key)
            )
    elif stored != wanted:
        yield f"{'.'.join(keys)} was {_show(stored)} and is now {_show(wanted)}"


def _show(value: Any) -> str:
    text = "unset" if value is _ABSENT or value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."
