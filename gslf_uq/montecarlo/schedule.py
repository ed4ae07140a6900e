"""A worker's side of the scheduling: reaching the dispatcher, and drawing work from it."""

import contextlib
import fcntl
import socket
import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gslf_uq.errors import InputError, SampleError
from gslf_uq.montecarlo import dispatcher
from gslf_uq.montecarlo.dispatcher import GRANT, REQUEST, TOKEN_BYTES, Grant, Request
from gslf_uq.montecarlo.sidecar import start_sidecar, stop_sidecar

type Exchange = Callable[[Request], Grant]

_BATCH_SECONDS = 0.02
_CONNECT_SECONDS = (1.0, 10.0)  # first a quick try of each address, then a patient one
_LOOPBACK = "127.0.0.1"
_SIOCGIFADDR = 0x8915


class Contact(NamedTuple):
    """How to reach a dispatcher. It is passed over MPI, so only the run's ranks know the tokens."""

    addresses: list[str]
    port: int
    greeting: bytes
    password: bytes


@contextlib.contextmanager
def serving(one_host: bool) -> Iterator[Contact]:
    """Run a dispatcher, open to the network only if the ranks are on several hosts."""
    process = start_sidecar(dispatcher.__file__, _LOOPBACK if one_host else "")
    try:
        assert process.stdout is not None
        announcement = process.stdout.readline().decode().split()
        if not announcement:
            raise SampleError("the process that hands out samples could not open a TCP port.")
        port, *tokens = announcement
        addresses = [_LOOPBACK] if one_host else _own_addresses()
        yield Contact(addresses, int(port), *map(bytes.fromhex, tokens))
    finally:
        stop_sidecar(process)


def _own_addresses() -> list[str]:
    """Those of the network interfaces, since a host's name often resolves to its loopback."""
    addresses = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                addresses.append(socket.inet_ntoa(reply[20:24]))
    return [a for a in addresses if not a.startswith("127.")] or [socket.gethostname()]


def _connect(contact: Contact) -> socket.socket:
    for timeout in _CONNECT_SECONDS:
        for address in contact.addresses:
            with contextlib.suppress(OSError), contextlib.ExitStack() as unless_ours:
                connection = socket.create_connection((address, contact.port), timeout)
                unless_ours.enter_context(connection)
                if connection.recv(TOKEN_BYTES, socket.MSG_WAITALL) == contact.greeting:
                    connection.settimeout(None)
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    unless_ours.pop_all()
                    return connection
    raise InputError(
        f"{socket.gethostname()} cannot reach rank 0 at {' or '.join(contact.addresses)}, port "
        f"{contact.port}. The hosts of a run must be able to open TCP connections to each other."
    )


@contextlib.contextmanager
def connected(contact: Contact) -> Iterator[Exchange]:
    """A function that passes requests to the dispatcher."""

    def exchange(request: Request) -> Grant:
        try:
            connection.sendall(contact.password + REQUEST.pack(*request))
            return Grant(*GRANT.unpack(replies.read(GRANT.size)))
        except (OSError, struct.error) as error:
            raise SampleError(
                "lost the connection to the process that hands out samples. "
                "The finished samples are kept; the same command resumes."
            ) from error

    with _connect(contact) as connection, connection.makefile("rb") as replies:
        yield exchange


class Schedule:
    """The positions 0, ..., total − 1 of a job, as far as they fall to this worker.

    Quick samples are drawn in batches of some 20 ms. A batch that takes longer is given back.
    """

    def __init__(self, exchange: Exchange, job: int, total: int, workers: int) -> None:
        self._exchange = exchange
        self._job = (job, total, workers)
        self._total = total
        self._batch = range(0)
        self._begun = 0
        self._granted = 0.0
        self.finished = 0  # by all workers, as last heard
        self.over = False

    def take(self) -> int | None:
        """Count the last position as finished and return the next. None if none is free now."""
        spent = time.monotonic() - self._granted
        if self._begun == len(self._batch) or spent > 2 * _BATCH_SECONDS:
            fitting = int(self._begun * _BATCH_SECONDS / max(spent, 1e-9))
            self._renew(wanted=min(fitting, 2 * self._begun), halt=False)
        if not self._batch:
            return None
        self._begun += 1
        return self._batch[self._begun - 1]

    def halt(self) -> None:
        """Let no worker draw any more."""
        self._renew(wanted=0, halt=True)

    def _renew(self, wanted: int, halt: bool) -> None:
        rest = self._batch[self._begun :]
        grant = self._exchange(
            Request(*self._job, self._begun, rest.start, rest.stop, wanted, halt)
        )
        self._batch, self._begun = range(grant.start, grant.stop), 0
        self._granted = time.monotonic()
        self.finished = grant.finished
        self.over = grant.halted or grant.finished == self._total
