"""Loading the function that a study names, and telling when its code has changed."""

import ast
import importlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError, unknown
from gslf_uq.montecarlo.running.identity import digest

_PACKAGE = Path(__file__).parents[3]


@dataclass(frozen=True)
class Source:
    """A user's function, with digests of its file and of the modules beside it that it imports."""

    function: Callable[..., Any]
    digests: dict[str, str]


def load_source(given: str | Callable[..., Any], folder: Path) -> Source:
    source = _from_file(given, folder) if isinstance(given, str) else Source(given, {})
    try:
        inspect.signature(source.function).bind("sample")
    except TypeError:
        raise InputError("this must be a function of one argument, the sample.") from None
    return source


def users_traceback(error: BaseException) -> str:
    """A traceback as Python prints it, but without the frames of this package."""
    whole = trace = traceback.TracebackException.from_exception(error)
    while trace is not None:
        own = (frame for frame in trace.stack if _PACKAGE not in Path(frame.filename).parents)
        trace.stack = traceback.StackSummary.from_list([*own])
        trace = trace.__cause__ or trace.__context__  # type: ignore[assignment]
    return "".join(whole.format()).rstrip()


def _from_file(text: str, folder: Path) -> Source:
    file, _, name = text.rpartition(":")
    path = (folder / file.strip().replace("\\", "/")).absolute()
    trees = dict(_with_neighbours(path, set()))
    module = types.ModuleType(f"_gslf_uq_study_{path.stem}")
    module.__file__ = str(path)
    # What an earlier run in this process imported may have been edited since.
    neighbours = {other.relative_to(path.parent).parts[0].removesuffix(".py") for other in trees}
    for loaded in [*sys.modules]:
        if loaded.partition(".")[0] in neighbours - {path.stem, _PACKAGE.name}:
            del sys.modules[loaded]
    importlib.invalidate_caches()
    sys.modules[module.__name__] = module
    if str(path.parent) in sys.path:
        sys.path.remove(str(path.parent))
    sys.path.insert(0, str(path.parent))
    # Python's cached bytecode misses an edit within the same second.
    caches, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(trees[path], path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} fails on import.\n{users_traceback(error)}") from error
    finally:
        sys.dont_write_bytecode = caches
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if (name := name.strip()) not in functions:
        own = [k for k, f in functions.items() if getattr(f, "__module__", "") == module.__name__]
        raise InputError(f"{path.name}: {unknown('function', name, own)}")
    digests = {str(p.relative_to(path.parent)): digest(ast.unparse(t)) for p, t in trees.items()}
    return Source(functions[name], digests)


def _with_neighbours(
    path: Path, seen: set[Path], folder: Path | None = None
) -> Iterator[tuple[Path, ast.Module]]:
    """A file, and the files in its folder that it imports, directly or not."""
    seen.add(path)
    folder = folder or path.parent
    try:
        tree = ast.parse(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (SyntaxError, ValueError) as error:
        shown = "".join(traceback.format_exception_only(error)).rstrip()
        raise InputError(f"{path.name} is not valid Python.\n{shown}") from None
    yield path, tree
    for node in ast.walk(tree):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
        for top in {name.partition(".")[0] for name in names} - {_PACKAGE.name}:
            # A folder that is no package must not pass for an installed one of its name.
            is_package = (folder / top / "__init__.py").exists() or top not in sys.modules
            package = sorted((folder / top).rglob("*.py")) if is_package else []
            for other in (folder / f"{top}.py", *package):
                if other.is_file() and other not in seen:
                    yield from _with_neighbours(other, seen, folder)
