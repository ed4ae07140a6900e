"""A folder of compiled forms that appears whole or not at all.

FFCx marks a form as being compiled by an empty file. If it is killed, later runs wait for it.
"""

import contextlib
import fcntl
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
import numpy as np
import ufl
from ffcx.naming import compute_signature

type Compilable = ufl.Form | tuple[ufl.core.expr.Expr, np.ndarray]


def signature(form: Compilable) -> str:
    """A key that is equal for all forms that compile to the same code, whatever their mesh."""
    return form.signature() if isinstance(form, ufl.Form) else compute_signature([form], "")


@contextlib.contextmanager
def form_cache(forms: Iterable[Compilable], settings: str = "") -> Iterator[Path]:
    """Where to compile these forms, or load them from. `settings` are the compiler's options."""
    options = dolfinx.jit.get_options()
    root = Path(os.environ.get("GSLF_UQ_FORM_CACHE") or options["cache_dir"]).expanduser()
    compilers = [module.__version__ for module in (basix, ffcx, ufl)]
    flags = sysconfig.get_config_vars("SOABI", "CFLAGS"), options["cffi_extra_compile_args"]
    key = [*map(signature, forms)], compilers, flags, ffcx.get_options(), settings
    folder = root / f"gslf-uq-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
    if not folder.is_dir():
        root.mkdir(parents=True, exist_ok=True)
        with _in_turn(folder.with_suffix(".lock")):
            if not folder.is_dir():
                yield from _drafted(folder)
                return
    yield folder


@contextlib.contextmanager
def _in_turn(lock: Path) -> Iterator[None]:
    """Let one rank compile while the others wait. Without locks, each compiles in its own draft."""
    with lock.open("a") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def _drafted(folder: Path) -> Iterator[Path]:
    draft = Path(tempfile.mkdtemp(prefix="gslf-uq-draft-", dir=folder.parent))
    try:
        yield draft
        draft.chmod(0o755)
        with contextlib.suppress(OSError):  # another run was first
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
