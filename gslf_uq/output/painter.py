"""A child process that draws, since VTK can crash or hang where OpenGL is missing or broken."""

import atexit
import importlib
import os
import resource
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any

from gslf_uq.errors import DiskFull

# With these, an MPI-enabled VTK would take the child for a rank of the parent's job.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "PALS_")
_SERVE = f"from {__name__} import serve; serve()"


class PainterError(RuntimeError):
    """The child could not start, died, ran out of time or raised an exception."""


class Painter:
    """A child process that calls the functions of a module. It is kept, to import only once."""

    def __init__(self, module: str = "gslf_uq.output.drawings", timeout: float = 180) -> None:
        self._module, self._timeout, self._lock = module, timeout, threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self.restart_with({})
        atexit.register(self.close)

    def call(self, function: str, *arguments: Any) -> Any:
        with self._lock:
            try:
                if self._child is None or self._child.poll() is not None:
                    self._start()
                self._pipe.send((self._module, function, arguments))
                if not self._pipe.poll(self._timeout):
                    raise TimeoutError
                answer = self._pipe.recv()
            except BaseException as error:
                self.close()  # its late answer would be taken for that of the next call
                if isinstance(error, OSError | EOFError):
                    raise PainterError("the drawing process crashed or ran out of time") from error
                raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def restart_with(self, settings: dict[str, str]) -> None:
        """Make later calls in a new child that has these environment variables."""
        with self._lock:
            self.close()
            self._settings = settings

    def close(self) -> None:
        if child := self._child:
            self._child = None
            child.kill()
            child.wait()

    def _start(self) -> None:
        kept = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
        # A notebook's matplotlib backend would not load in the child.
        kept |= {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "MPLBACKEND": "agg"}
        self._pipe, theirs = Pipe()
        with theirs:
            command, mute = [sys.executable, "-P", "-c", _SERVE], subprocess.DEVNULL
            streams: Any = {"stdin": theirs.fileno(), "stdout": mute, "stderr": mute}
            self._child = subprocess.Popen(command, env=kept | self._settings, **streams)


def serve() -> None:
    """Answer requests until the parent closes the pipe, which it does however it ends."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    pipe = Connection(0)
    while True:
        module, function, arguments = pipe.recv()
        try:
            pipe.send(getattr(importlib.import_module(module), function)(*arguments))
        except DiskFull as error:
            pipe.send(error)
        except Exception as error:
            pipe.send(PainterError(f"{type(error).__name__}: {error}"))
