"""The commands as real processes, alone and under mpirun."""

import json
import os
import shlex
import signal
import sys

import launch
import numpy as np
import pytest
import pyvista
from cases import ROOT, numbers

import gslf_uq
from gslf_uq.montecarlo.running.process import limit_threads
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.file.reading import parse_setting

COMMAND = [sys.executable, "-m", "gslf_uq"]
DEMO = ROOT / "studies/demo.toml"
THROUGHFLOW = ROOT / "studies/throughflow.toml"
SMALL = ["samples=6", "convergence.levels=2", "convergence.reference_level=5"]

CUBOID = [
    "domain={box=[[0, 0, 0], [1, 1.1, 1.3]], cells=[3, 3, 3]}",
    "quantities.head.point=[0.5, 0.5, 0.5]",
]


def arguments(study, folder, settings, *more):
    flags = [word for setting in settings for word in ("--set", setting)]
    return [*COMMAND, "run", study, "--out", folder, "--no-pictures", *flags, *more]


def on_ranks(ranks, study, folder, settings, *more):
    done = launch.run(arguments(study, folder, settings, *more), ranks, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Report: ") == 1
    return json.loads((folder / "results.json").read_text())


def here(study, folder, settings):
    overrides = dict(map(parse_setting, settings))
    return gslf_uq.run(study, folder, overrides=overrides, pictures=False, quiet=True)


def stored(folder):
    try:
        return len(SampleStore(folder).indices())
    except gslf_uq.InputError:
        return 0


@pytest.mark.parametrize(
    ("study", "settings"),
    [(DEMO, SMALL), (THROUGHFLOW, ["estimate.tolerance=3", "estimate.field_samples=9"])],
    ids=["convergence", "mlmc"],
)
def test_three_ranks_give_the_bits_of_one(tmp_path, study, settings):
    alone, together = (
        here(study, tmp_path / "1", settings),
        on_ranks(3, study, tmp_path / "3", settings),
    )
    assert numbers(together) == numbers(alone)
    assert together["provenance"]["ranks"] == 3


def test_a_run_that_is_killed_and_then_stopped_resumes_to_the_same_results(tmp_path):
    settings, folder = [*SMALL, "samples=100", "convergence.reference_level=4"], tmp_path / "out"
    with launch.start(arguments(DEMO, folder, settings), 2) as process:
        launch.wait_until(lambda: stored(folder) >= 3, timeout=200)
        # Held, so that it cannot finish while the second run audits its study.
        for pid in launch.descendants(process.pid):
            os.kill(pid, signal.SIGSTOP)
        with pytest.raises(gslf_uq.InputError, match="in use"):
            here(DEMO, folder, settings)
        launch.kill(process)
    killed = stored(folder)
    with launch.start(arguments(DEMO, folder, settings)) as process:
        launch.wait_until(lambda: stored(folder) > killed, timeout=200)
        process.send_signal(signal.SIGTERM)
        stopped = launch.finish(process)
    assert stopped.returncode == 3
    assert "the same command resumes" in stopped.stderr and "Traceback" not in stopped.stderr
    unfinished = launch.run([*COMMAND, "report", folder])
    assert unfinished.returncode == 0 and "unfinished" in unfinished.stdout
    assert numbers(here(DEMO, folder, settings)) == numbers(here(DEMO, tmp_path / "calm", settings))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--set", "pde.sorce=1"], "demo.toml: pde: unknown key 'sorce'. Did you mean 'source'?"),
        (["--ranks-per-sample", "2"], "offered only for studies of kind 'estimate'"),
        (["--fast"], "No such option"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(tmp_path, more, message):
    done = launch.run(arguments(DEMO, tmp_path / "out", [], *more), 2)
    assert done.returncode == 2
    assert done.stderr.count(message) == len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_a_failed_sample_stops_all_ranks_and_can_be_replayed(tmp_path):
    settings = [*SMALL, "samples=400", "pde.coefficient=1.2 + W1"]
    done = launch.run(arguments(DEMO, tmp_path, settings), 2, timeout=300)
    assert done.returncode == 1
    assert done.stderr.count("must be positive and finite") == 1 and "Traceback" not in done.stderr
    words = shlex.split(done.stderr.partition("Replay this one with: gslf-uq ")[2])
    index = int(words[words.index("--index") + 1])
    assert index not in SampleStore(tmp_path).indices() and stored(tmp_path) >= index - 1
    replayed = launch.run([*COMMAND, *words])
    assert replayed.returncode == 1 and "must be positive and finite" in replayed.stderr
    assert pyvista.read(tmp_path / f"paraview/sample-{index}/failed.vtu")["coefficient"].min() <= 0


def test_sample_writes_files_and_pictures(tmp_path):
    flags = [word for setting in SMALL for word in ("--set", setting)]
    done = launch.run([*COMMAND, "sample", DEMO, "--index", 2, *flags], cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "out/demo/paraview/sample-2"
    assert {"meshes.png", "flow.png", "fields.png"} <= {path.name for path in folder.iterdir()}
    with limit_threads():  # as in a run; a BLAS with more threads rounds in another way
        expected = gslf_uq.load(DEMO).solve(2, 5, "fitted").values
    np.testing.assert_array_equal(pyvista.read(folder / "reference.vtu")["solution"], expected)


def test_check_lists_the_names_and_estimates_the_cost(tmp_path):
    done = launch.run([*COMMAND, "check", ROOT / "studies/dam.toml"], cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    for text in ("dam base (", "silt (", "Time: about", "GB a rank"):
        assert text in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("study", "ranks", "settings"),
    [
        (
            THROUGHFLOW,
            4,
            [
                "estimate.level=4",
                "pde.source=L",
                'boundary.top={dirichlet="2+W1"}',
                'boundary.bottom={neumann="x"}',
            ],
        ),
        (ROOT / "studies/aquifer.toml", 2, ["estimate.level=1"]),
        (THROUGHFLOW, 2, [*CUBOID, "estimate.level=3", "estimate.field_level=1"]),
        (THROUGHFLOW, 2, ["estimate.level=5", "pde.coefficient=where(abs(x-0.5)<0.125, 1e-7, 1)"]),
    ],
    ids=["2D", "regions", "3D", "barrier"],
)
def test_groups_of_ranks_solve_to_the_same_results(tmp_path, study, ranks, settings):
    settings = [*settings, "samples=3", "estimate.estimator=mc", "estimate.method=uniform"]
    alone = here(study, tmp_path / "1", settings)["quantities"]
    shared = on_ranks(ranks, study, tmp_path / "2", settings, "--ranks-per-sample", 2)["quantities"]
    for name, quantity in alone.items():
        assert shared[name]["mean"] == pytest.approx(quantity["mean"], rel=1e-7, abs=0)
