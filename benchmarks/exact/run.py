"""How often studies with exact answers converge, and how often their intervals then cover.

mpirun -n 2 python benchmarks/exact/run.py FIRST_SEED COUNT [--family NAME] [--log FILE]
python benchmarks/exact/run.py SEED --show
"""

import argparse
import fcntl
import json
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from pprint import pprint

from families import FAMILIES, draw, family_of
from mpi4py import MPI
from trial import Trial, attempt, score


def show(seed: int) -> None:
    pprint(asdict(draw(seed)), sort_dicts=False, width=100)
    trial, runs = attempt(seed)
    for results in runs:
        for quantity in results["quantities"].values():
            del quantity["histogram"], quantity["percentiles"]
        del results["provenance"]
        pprint(results, sort_dicts=False, width=100)
    pprint(trial, width=100)


def seeds_from(first: int, count: int, family: str | None) -> list[int]:
    """The next seeds, or the next of one family: a seed always stands for the same problem."""
    seeds: list[int] = []
    while len(seeds) < count:
        if family in (None, family_of(first)):
            seeds.append(first)
        first += 1
    return seeds


def claim(seeds: list[int], counter: Path) -> Iterator[int]:
    """Each seed goes to the first free rank, since problems differ widely in cost."""
    while True:
        with counter.open("ab", buffering=0) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.write(b".")
            taken = file.tell()
        if taken > len(seeds):
            return
        yield seeds[taken - 1]


def print_table(trials: list[Trial]) -> None:
    print(
        "| Family | Problems | Converged at first | After cures | Means covered "
        "| Spreads covered | Withheld "
        "| Worst, in half-widths | Errors raised | Out of time | Seconds |\n|---|" + "--:|" * 10
    )
    groups = {name: [trial for trial in trials if trial.family == name] for name in FAMILIES}
    for estimator in ("mc", "qmc", "mlmc", "mlqmc"):
        groups[f"`{estimator}`"] = [
            trial for trial in trials if trial.label.split()[1] == estimator
        ]
    for name, group in (groups | {"**All**": trials}).items():
        if group:
            total = score(group)
            share = f" ({total.covered / total.intervals:.1%})" if total.intervals else ""
            print(
                f"| {name} | {total.problems} | {total.converged_at_first} "
                f"| {total.converged} ({total.converged / total.problems:.1%}) "
                f"| {total.covered} of {total.intervals}{share} "
                f"| {total.spreads_covered} of {total.spread_intervals} | {total.withheld} "
                f"| {total.worst:.3g} | {total.raised} | {total.out_of_time} "
                f"| {total.seconds:.0f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--family", choices=FAMILIES, help="take only the seeds of this family")
    parser.add_argument("--log", type=Path, help="append a line of JSON for each problem")
    parser.add_argument(
        "--limit", type=float, default=20, help="processor seconds for a problem; 0 for no limit"
    )
    parser.add_argument("--show", action="store_true", help="print each study and its results")
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    seeds, trials = seeds_from(options.first_seed, options.count, options.family), []
    if options.show:
        for seed in seeds if comm.rank == 0 else []:
            show(seed)
        return
    with tempfile.TemporaryDirectory() as folder:
        for seed in claim(seeds, Path(comm.bcast(folder), "claimed")):
            trials.append(attempt(seed, options.limit)[0])
            if options.log:
                with options.log.open("a") as log:
                    log.write(json.dumps(asdict(trials[-1])) + "\n")
        gathered = comm.allgather(trials)
    if comm.rank == 0:
        print_table([trial for part in gathered for trial in part])


if __name__ == "__main__":
    main()
