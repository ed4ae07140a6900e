"""Write files so that a reader never sees half of one."""

import os
from contextlib import suppress
from pathlib import Path

from gslf_uq.errors import NO_ROOM, DiskFull


def replace_file(path: Path, content: str | bytes) -> None:
    """Put `content` at `path` in one step. After a kill or a full disk the old file remains."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A file name that is not valid UTF-8 reaches us with lone surrogates in it.
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        draft.replace(path)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise DiskFull(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
