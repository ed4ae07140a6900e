"""A child process that draws, since VTK can crash or hang where OpenGL is missing or broken."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from gslf_uq.errors import DiskFull

# With these, an MPI-enabled VTK would take the child for a rank of the parent's job.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "PALS_")


class PainterError(RuntimeError):
    """The child could not start, died, ran out of time or raised an exception."""


class Painter:
    """Calls the functions of a module in one child, which is kept to pay for its imports once."""

    def __init__(self, module: str = "gslf_uq.output.drawings", timeout: float = 180) -> None:
        self._module = module
        self._timeout = timeout
        self._settings: dict[str, str] = {}
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self.close)

    def call(self, function: str, *arguments: Any) -> Any:
        with self._lock:
            try:
                failure, value = self._exchange((function, arguments))
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                self.close()
                raise PainterError("the drawing process crashed or ran out of time") from error
            except BaseException:
                self.close()  # its late answer would be taken for that of the next call
                raise
        if isinstance(failure, DiskFull):
            raise failure
        if failure:
            raise PainterError(failure)
        return value

    def restart_with(self, settings: dict[str, str]) -> None:
        """Make later calls in a new child that has these environment variables."""
        with self._lock:
            self.close()
            self._settings = settings

    def close(self) -> None:
        if child := self._child:
            self._child = None
            child.kill()
            with suppress(OSError, ValueError):
                child.communicate()

    def _exchange(self, request: Any) -> Any:
        if self._child is None or self._child.poll() is not None:
            self.close()
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=_environment() | self._settings,
            )
        assert self._child.stdin and self._child.stdout
        watchdog = threading.Timer(self._timeout, self._child.kill)
        watchdog.start()
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        finally:
            watchdog.cancel()


def _environment() -> dict[str, str]:
    kept = {key: text for key, text in os.environ.items() if not key.startswith(_LAUNCHER_PREFIXES)}
    # A notebook's matplotlib backend would not load in the child.
    return kept | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "MPLBACKEND": "agg"}


def _serve(module_name: str) -> None:
    """Answer requests until the parent closes the pipe, which it does however it ends."""
    import importlib
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the libraries print must not mix with the answers
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        answer: tuple[str | DiskFull, Any]
        try:
            answer = "", getattr(importlib.import_module(module_name), function)(*arguments)
        except DiskFull as error:
            answer = error, None
        except Exception as error:
            answer = f"{type(error).__name__}: {error}", None
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
