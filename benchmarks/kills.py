"""Kill a study on 2 ranks at 20 random moments, and compare its end with an undisturbed run."""

import json
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

from gslf_uq.montecarlo.store import SampleStore

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import launch  # noqa: E402

KILLS = 20


def command(folder: Path) -> list[object]:
    study = ROOT / "studies/throughflow.toml"
    # This tolerance takes long enough for all the kills to meet an unfinished run.
    options = "--out", folder, "--no-pictures", "--set", "estimate.tolerance=0.15"
    return [sys.executable, "-m", "gslf_uq", "run", study, *options]


def finish(folder: Path) -> dict:
    done = launch.run(command(folder), 2, timeout=1800)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "results.json").read_text())


def stored(folder: Path) -> set[int]:
    return set(SampleStore(folder).indices()) if (folder / "samples/run.json").exists() else set()


def disturb(folder: Path, rng: random.Random) -> None:
    """Kill all processes or signal mpirun, during the start or within a second of sampling."""
    leases, before = set(folder.glob("samples/*.lease")), stored(folder)
    with launch.start(command(folder), 2) as process:
        if rng.random() < 0.8:
            launch.wait_until(lambda: set(folder.glob("samples/*.lease")) - leases, 600)
        time.sleep(rng.random())
        number = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
        launch.kill(process) if number == signal.SIGKILL else process.send_signal(number)
        launch.finish(process)
    assert before <= stored(folder), "finished samples were lost"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        undisturbed, folder, rng = finish(Path(scratch, "a")), Path(scratch, "b"), random.Random(0)
        for _ in range(KILLS):
            disturb(folder, rng)
        kept, resumed = len(stored(folder)), finish(folder)
    assert kept < resumed["samples"], "the run was over before the last kill"
    assert resumed["quantities"] == undisturbed["quantities"], "the results differ"
    versions, mean = resumed["provenance"]["versions"], resumed["quantities"]["outflow"]["mean"]
    print(
        f"DOLFINx {versions['dolfinx']}, {versions['mpi']}: {kept:,} samples were kept through "
        f"{KILLS} kills. Both runs end with {resumed['samples']:,} samples and the mean {mean!r}."
    )


if __name__ == "__main__":
    main()
