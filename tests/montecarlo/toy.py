"""A program with toy samples, which the tests run as real processes. Its argument is JSON."""

import ctypes
import json
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np

from gslf_uq.montecarlo.seeds import stream

IDENTITY = {"seed": 3, "toy": {"law": "normal"}}


def record(index):
    rng = np.random.default_rng(stream(3, index, "toy"))
    values = {"x": rng.normal(), "y": rng.exponential()}
    return {**values, "field": rng.normal(size=(500, 3))} if index % 10 == 0 else values


def main(
    folder,
    samples,
    pause=0.0,
    group=1,
    fail=None,
    stuck=False,
    hog=None,
    file_size=None,
    apart=False,
    slow=(),
):
    from mpi4py import MPI

    from gslf_uq.errors import InputError, SampleError
    from gslf_uq.montecarlo.driver import Driver, Stopped, sample_groups

    world = MPI.COMM_WORLD
    team = sample_groups(world, group)
    computed = []

    def compute(index):
        computed.append(index)
        if world.rank == fail and len(computed) == 5:
            if not stuck:
                team.allreduce(index)
            raise ArithmeticError(f"no luck with {index}")
        if world.rank == hog and len(computed) == 1:
            hold_the_gil()
        assert team.allreduce(index) == group * index
        time.sleep(0.3 if index in slow else pause)
        if pause >= 0.05:
            with Path(f"{folder}.done").open("a") as done:
                print(index, file=done)
        return {**record(index), "rank": world.rank}

    def hold_the_gil():
        """Sit in one C call until the test makes the file `release`."""
        Path(f"{folder}.hog").touch()
        ctypes.PyDLL(None).system(
            b"until [ -e '%s.release' ]; do sleep 0.05; done" % folder.encode()
        )

    if stuck:
        from gslf_uq.montecarlo.running import worker

        worker.GROUP_PATIENCE = 0.5
    outcome, status = {"error": None}, 0
    try:
        with Driver(folder, IDENTITY, {"ranks": world.size}, ranks_per_sample=group) as driver:
            Path(f"{folder}.pid{world.rank}").write_text(str(os.getpid()))
            if apart:  # as if the ranks were on several hosts
                driver._one_host = False
            if file_size:
                resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))
            driver.run(range(samples // 2), compute, "first half")
            driver.run(range(samples), compute, "all")
    except (InputError, SampleError, Stopped) as error:
        index = getattr(error, "index", None)
        outcome, status = {"error": type(error).__name__, "text": str(error), "index": index}, 3
    outcomes = world.gather({**outcome, "computed": computed})
    if world.rank == 0:
        print(json.dumps(outcomes), flush=True)
    world.barrier()
    return status


if __name__ == "__main__":
    sys.exit(main(**json.loads(sys.argv[1])))
