"""How fast samples are handed out and stored, the gain of a second rank, and memory over time."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gslf_uq.montecarlo.dispatcher import Request
from gslf_uq.montecarlo.schedule import connected, serving

NAMES = [f"quantity_{number}" for number in range(24)]


def requests_per_second(count: int = 30_000) -> float:
    """One client that waits for each answer: less than the dispatcher manages for many."""
    with serving(one_host=True) as contact, connected(contact) as exchange:
        start = time.perf_counter()
        for _ in range(count):
            exchange(Request(1, count, 1, 1, 0, 0, 1, False))
        return count / (time.perf_counter() - start)


def sample(folder: str, samples: int, seconds: float) -> None:
    """Run, on every rank, samples that keep a core busy for `seconds` each."""
    from gslf_uq.montecarlo.driver import Driver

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
        megabytes_by_rank = driver.comm.gather(megabytes)
        if driver.comm.rank == 0:
            print(json.dumps([rate, megabytes_by_rank]))


def launch(ranks: int, samples: int, seconds: float) -> tuple[float, list[list[float]]]:
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    with tempfile.TemporaryDirectory() as folder:
        arguments = json.dumps([folder, samples, seconds])
        command = [mpirun, "-n", str(ranks), sys.executable, __file__, arguments]
        return json.loads(subprocess.check_output(command, timeout=300))


def main() -> None:
    requests = requests_per_second()
    print("| Measure | Value |\n|---|---|")
    print(f"| Requests answered a second | {requests:,.0f} |")
    # A rank asks once a sample, or once in 10 to 20 ms if its samples are quicker.
    for name, period in (("up to 10 ms", 0.01), ("1 s", 1.0)):
        print(f"| Ranks that this serves, samples of {name} | {requests * period:,.0f} |")
    for seconds, samples in ((0.001, 5000), (0.02, 300)):
        one, two = (launch(ranks, samples, seconds)[0] for ranks in (1, 2))
        print(f"| Two ranks against one, samples of {1000 * seconds:g} ms | {two / one:.2f}× |")
    rate, megabytes = launch(2, 100_000, 0)
    print(f"| Samples of {len(NAMES)} numbers handed out and stored a second | {rate:,.0f} |")
    for rank, (early, late) in enumerate(megabytes):
        print(f"| Rank {rank}, peak MB after 10,000 and 100,000 | {early:.0f}, {late:.0f} |")


if __name__ == "__main__":
    sample(*json.loads(sys.argv[1])) if sys.argv[1:] else main()
