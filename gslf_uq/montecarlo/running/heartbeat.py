"""A script that keeps changing the first bytes of a lease, to show other hosts a living run."""

import contextlib
import itertools
import os
import select
import sys

COUNTER_BYTES = 16
PERIOD = 0.5


def beat(path: str) -> None:
    for count in itertools.count(1):
        # Written in place, which needs no room on a full disk; synced, so that NFS passes it on.
        with contextlib.suppress(OSError), os.fdopen(os.open(path, os.O_WRONLY), "wb", 0) as file:
            file.write(b"%*d" % (COUNTER_BYTES, count))
            os.fsync(file.fileno())
        if select.select([sys.stdin], [], [], PERIOD)[0]:
            return


if __name__ == "__main__":
    beat(sys.argv[1])
