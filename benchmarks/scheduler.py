"""How fast samples are handed out and stored, the gain of a second rank, and memory over time."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

NAMES = [f"quantity_{number}" for number in range(24)]


def requests(count: int) -> None:
    """On two ranks: the requests a second that the coordinator and the counter serve one client."""
    from mpi4py import MPI

    from gslf_uq.montecarlo.running.scheduling import Client, Coordinator, Counter
    from gslf_uq.montecarlo.running.signals import StopRequest

    world = MPI.COMM_WORLD
    world.barrier()
    start = time.perf_counter()
    if world.rank == 0:
        Coordinator(world, StopRequest(False, True), 1000 * count, lambda _: None).take()
    else:
        client = Client(world)
        for _ in range(count):
            client.renew(1)
        client.close()
    middle = time.perf_counter()
    counter = Counter(world, True, count, lambda _: None)
    while counter.take() is not None:
        pass
    counter.close()
    if world.rank == 0:
        print(json.dumps([count / (middle - start), count / (time.perf_counter() - middle)]))


def sample(folder: str, samples: int, seconds: float) -> None:
    """Run, on every rank, samples that keep a core busy for `seconds` each."""
    from gslf_uq.montecarlo.driver import Driver
    from gslf_uq.montecarlo.store import SampleStore

    def compute(index: int) -> dict[str, float]:
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            pass
        return dict.fromkeys(NAMES, float(index))

    megabytes = []
    with Driver(folder, {}, {}, quiet=True) as driver:
        start = time.perf_counter()
        for count in (samples // 10, samples):
            driver.run(range(count), compute)
            megabytes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        rate = samples / (time.perf_counter() - start)
        start = time.perf_counter()
        SampleStore(folder).indices()
        reading = (time.perf_counter() - start) / samples
        megabytes_by_rank = driver.comm.gather(megabytes)
        if driver.comm.rank == 0:
            print(json.dumps([rate, megabytes_by_rank, reading]))


def launch(ranks: int, *arguments: object) -> list:
    """Call one of the functions above under mpirun."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    command = [mpirun, "-n", str(ranks), sys.executable, __file__, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, timeout=300))


def sampled(ranks: int, samples: int, seconds: float) -> list:
    with tempfile.TemporaryDirectory() as folder:
        return launch(ranks, "sample", folder, samples, seconds)


def main() -> None:
    from gslf_uq.montecarlo.running.scheduling import batch_seconds

    served, drawn = launch(2, "requests", 100_000)
    print("| Measure | Value |\n|---|--:|")
    print(f"| Draws from the counter a second | {drawn:,.0f} |")
    print(f"| Requests that the coordinator answers a second | {served:,.0f} |")
    for seconds, samples in ((0.001, 5000), (0.02, 300)):
        one, two = (sampled(ranks, samples, seconds)[0] for ranks in (1, 2))
        print(f"| Two ranks against one, samples of {1000 * seconds:g} ms | {two / one:.2f} |")
    rate, megabytes, reading = sampled(2, 100_000, 0)
    print(f"| Samples of {len(NAMES)} numbers handed out and stored a second | {rate:,.0f} |")
    print(f"| Samples that rank 0 reads back a second | {1 / reading:,.0f} |")
    for rank, (early, late) in enumerate(megabytes):
        print(f"| Rank {rank}, peak MB after 10,000 and 100,000 | {early:.0f}, {late:.0f} |")
    for seconds in (0.001, 1):
        # Up to 90% of what the coordinator can serve, a request waits for only a few others.
        ranks = 0.9 * served * max(seconds, batch_seconds(2))
        print(f"| Ranks at 90%, samples of {seconds:g} s: handing out | {ranks:,.0f} |")
        print(f"| The same, reading back | {seconds / 9 / reading:,.0f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        name, *arguments = json.loads(sys.argv[1])
        {"requests": requests, "sample": sample}[name](*arguments)
    else:
        main()
