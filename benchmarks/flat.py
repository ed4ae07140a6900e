"""Solves on flat domains beside a square or cube, and the times that `check` predicts. One core.

python benchmarks/flat.py            # iterations and times
python benchmarks/flat.py check      # predicted against measured times
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

RATIOS = 5, 30, 1000
SAMPLES = 2
# Title, kind of mesh, the thin axes, cells along a side of level 1, level, methods.
SHAPES = [
    ("2D box", "box", (0, 1), 4, 7, ("uniform", "fitted")),
    ("2D box", "box", (0, 1), 4, 5, ("adaptive",)),
    ("2D, squashed triangles", "unstructured", (0, 1), 4, 7, ("uniform", "fitted")),
    ("3D box, flat", "box", (0, 0, 1), 4, 4, ("uniform", "fitted")),
    ("3D box, flat", "box", (0, 0, 1), 4, 3, ("adaptive",)),
    ("3D box, long", "box", (0, 1, 1), 4, 4, ("uniform", "fitted")),
    ("3D, extruded layers", "layers", (0, 0, 1), 4, 4, ("uniform", "fitted")),
    ("3D box, flat, no levels", "box", (0, 0, 1), 32, 1, ("uniform",)),
    ("3D box, long, no levels", "box", (0, 1, 1), 32, 1, ("uniform",)),
    ("3D, squashed tetrahedra", "unstructured", (0, 0, 1), 4, 4, ("uniform",)),
]
# Title, kind of mesh, sides, cells along a side of level 1, level, method.
PREDICTED = [
    ("2D box, 1,000:1", "box", (1, 1e-3), 4, 9, "uniform"),
    ("2D box, 1,000:1", "box", (1, 1e-3), 4, 7, "adaptive"),
    ("2D, squashed triangles, 1,000:1", "unstructured", (1, 1e-3), 4, 8, "uniform"),
    ("Cube", "box", (1, 1, 1), 4, 5, "fitted"),
    ("Cube", "box", (1, 1, 1), 4, 4, "adaptive"),
    ("3D box, flat, 1,000:1", "box", (1, 1, 1e-3), 4, 5, "uniform"),
    ("3D box, flat, 1,000:1", "box", (1, 1, 1e-3), 4, 4, "adaptive"),
    ("3D box, long, 1,000:1", "box", (1, 1e-3, 1e-3), 4, 5, "uniform"),
    ("3D, squashed tetrahedra, 1,000:1", "unstructured", (1, 1, 1e-3), 3, 5, "uniform"),
]


def load(folder: str, kind: str, sides: tuple[float, ...], cells: int):
    import flat_domains

    import gslf_uq
    from gslf_uq.flow.warmup import warm_up

    warm_up(len(sides), ["uniform", "fitted-adaptive"], with_norms=False)
    return gslf_uq.load(flat_domains.study(folder, kind, sides, cells))


def measure(model, level: int, method: str, samples: int) -> tuple[float, int, int]:
    """The mean seconds, the most iterations of a sample, and the last sample's unknowns."""
    is_adaptive = "adaptive" in method
    model.solve(0, 1 if is_adaptive else level, method)
    tally, iterations, start = model.equation.solver.tally, 0, time.process_time()
    for index in range(samples):
        tally.clear()
        unknowns = len(model.solve(index, level, method).values)
        assert not tally["rescues"]
        iterations = max(iterations, tally["iterations"] // (tally["solves"] if is_adaptive else 1))
    return (time.process_time() - start) / samples, iterations, unknowns


def solves(folder: str) -> None:
    columns = " | ".join(f"{ratio:,}:1" for ratio in RATIOS)
    print(f"| Mesh | Method | Unknowns | Round | {columns} |\n|---|---|--:|--:|--:|--:|--:|")
    for title, kind, thin, cells, level, methods in SHAPES:
        results = {method: [] for method in methods}
        for ratio in (1, *RATIOS):
            model = load(folder, kind, tuple(1 / ratio**axis for axis in thin), cells)
            for method in methods:
                results[method].append(measure(model, level, method, SAMPLES))
        for method, ((seconds, iterations, unknowns), *flat) in results.items():
            ratios = " | ".join(f"{k}; {t / n / (seconds / unknowns):.1f}" for t, k, n in flat)
            print(
                f"| {title} | {method} | {unknowns:,} | {iterations}; {seconds:.2f} s | {ratios} |",
                flush=True,
            )


def predictions(folder: str) -> None:
    from gslf_uq.study.timing import solve_seconds

    print("| Mesh | Method | Unknowns | Predicted, s | Measured, s |\n|---|---|--:|--:|--:|")
    for title, kind, sides, cells, level, method in PREDICTED:
        model = load(folder, kind, sides, cells)
        predicted = solve_seconds(model, method, level)
        seconds, _, unknowns = measure(model, level, method, 1)
        print(
            f"| {title} | {method} | {unknowns:,} | {predicted:.2g} | {seconds:.2g} |", flush=True
        )


if __name__ == "__main__":
    from gslf_uq.montecarlo.running.process import keep_freed_memory, limit_threads

    keep_freed_memory()
    with limit_threads(), TemporaryDirectory() as scratch:
        (predictions if sys.argv[1:] == ["check"] else solves)(scratch)
