"""The queue of work, and a script that serves it to the ranks over TCP.

It is a process of its own because rank 0 computes too: a thread there would wait for the GIL, and
one-sided MPI waits for its target on many networks. Only positions in a list travel, never samples.
"""

import contextlib
import hmac
import resource
import secrets
import selectors
import socket
import struct
import sys
from typing import NamedTuple

REQUEST = struct.Struct("<7q?")
GRANT = struct.Struct("<3q?")
TOKEN_BYTES = 16


class Request(NamedTuple):
    """A worker's report on its last batch, and its wish for the next."""

    job: int  # a higher number starts a new list of `total` positions
    total: int
    workers: int
    finished: int
    returned_start: int
    returned_stop: int
    wanted: int
    halt: bool


class Grant(NamedTuple):
    """A batch of positions, which is empty if none is free, and the state of the job."""

    start: int
    stop: int
    finished: int
    halted: bool


class Queue:
    """Hands out the positions of a list in order, and takes back those not begun."""

    def __init__(self) -> None:
        self._job = -1
        self._free: list[range] = []
        self._finished = 0
        self._halted = False

    def exchange(self, request: Request) -> Grant:
        if request.job > self._job:
            self._job, self._finished, self._halted = request.job, 0, False
            self._free = [range(request.total)]
        self._finished += request.finished
        self._halted |= request.halt
        if returned := range(request.returned_start, request.returned_stop):
            self._free.append(returned)
        if self._halted or not self._free:
            return Grant(0, 0, self._finished, self._halted)
        # Batches shrink towards the end, so that the workers finish together.
        share = sum(map(len, self._free)) // (4 * request.workers)
        size = max(1, min(request.wanted, share))
        free = self._free.pop()
        if free[size:]:
            self._free.append(free[size:])
        return Grant(free.start, free[:size].stop, self._finished, False)


def serve(address: str) -> None:
    """Print the port and two tokens, then answer those who know the second until input closes."""
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    greeting, password = secrets.token_bytes(TOKEN_BYTES), secrets.token_bytes(TOKEN_BYTES)
    listener = socket.create_server((address, 0), backlog=socket.SOMAXCONN)
    print(listener.getsockname()[1], greeting.hex(), password.hex(), flush=True)
    queue = Queue()
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    selector.register(sys.stdin, selectors.EVENT_READ)

    def admit() -> None:
        connection, _ = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        selector.register(connection, selectors.EVENT_READ, (connection, bytearray()))
        connection.sendall(greeting)

    def answer(connection: socket.socket, message: bytearray) -> None:
        received = connection.recv(TOKEN_BYTES + REQUEST.size - len(message))
        if not received:
            raise ConnectionResetError
        message += received
        if len(message) == TOKEN_BYTES + REQUEST.size:
            if not hmac.compare_digest(message[:TOKEN_BYTES], password):
                raise ConnectionRefusedError
            grant = queue.exchange(Request(*REQUEST.unpack_from(message, TOKEN_BYTES)))
            message.clear()
            connection.sendall(GRANT.pack(*grant))

    while True:
        for key, _ in selector.select():
            if key.fileobj is sys.stdin:
                return
            try:
                admit() if key.fileobj is listener else answer(*key.data)
            except OSError:
                if key.data:
                    selector.unregister(key.fileobj)
                    key.data[0].close()


if __name__ == "__main__":
    serve(sys.argv[1])
