"""Write files so that a reader never sees half of one."""

import os
from pathlib import Path


def replace_file(path: Path, content: str | bytes) -> None:
    """Put `content` at `path` in one step. After a kill or a full disk the old file remains."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        # A file name that is not valid UTF-8 reaches us with lone surrogates in it.
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
