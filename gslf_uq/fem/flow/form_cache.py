"""A folder of compiled forms that appears whole or not at all.

FFCx marks a form as being compiled by an empty file. If it is killed, later runs wait for it.
"""

import contextlib
import hashlib
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import basix
import dolfinx.jit
import ffcx
import ufl


@contextlib.contextmanager
def form_cache(forms: Iterable[ufl.Form]) -> Iterator[Path]:
    """Where to compile these forms, or load them from."""
    options = dolfinx.jit.get_options()
    root = Path(os.environ.get("GSLF_UQ_FORM_CACHE") or options["cache_dir"]).expanduser()
    compilers = [module.__version__ for module in (basix, ffcx, ufl)]
    flags = sysconfig.get_config_vars("SOABI", "CFLAGS"), options["cffi_extra_compile_args"]
    key = [form.signature() for form in forms], compilers, flags, ffcx.get_options()
    folder = root / f"gslf-uq-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
    if folder.is_dir():
        yield folder
        return
    root.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix="gslf-uq-draft-", dir=root))
    try:
        yield draft
        draft.chmod(0o755)
        with contextlib.suppress(OSError):  # another run was first
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
