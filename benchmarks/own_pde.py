"""What the toolkit adds to a user's function, and whether a long run leaks. Times are in ms.

python benchmarks/own_pde.py [leaks]
"""

import resource
import sys
import tempfile
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

# isort: split
from basix.ufl import _ElementBase as Element
from dolfinx import fem, jit
from dolfinx.fem.petsc import LinearProblem
from ufl import TestFunction, TrialFunction, dot, dx, grad

import gslf_uq

STUDY = Path(__file__).parents[1] / "studies/paper.toml"
CASES = [(1, 1000), (3, 500), (7, 20)]  # levels, and samples
PLAIN = jit.ffcx_jit, Element.cell
LU = {"ksp_type": "preonly", "pc_type": "lu"}


def poisson(a: fem.Function, facets: np.ndarray) -> dict:
    """The user's own code: plain DOLFINx, and about the least that solves anything."""
    V = fem.functionspace(a.function_space.mesh, ("Lagrange", 1))
    u, v = TrialFunction(V), TestFunction(V)
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, facets), V)]
    forms = a * dot(grad(u), grad(v)) * dx, 10 * v * dx
    uh = LinearProblem(*forms, bcs=bcs, petsc_options_prefix="b_", petsc_options=LU).solve()
    return {"mean": fem.assemble_scalar(fem.form(uh * dx)), "solution": uh}


def run(function, level: int, method: str, samples: int) -> None:
    study = tomllib.loads(STUDY.read_text()) | {"samples": samples, "pde": {"python": function}}
    study["estimate"] = {"estimator": "mc", "level": level, "method": method}
    with tempfile.TemporaryDirectory() as folder:
        gslf_uq.run(study, folder, pictures=False, quiet=True)


def data(sample: gslf_uq.Sample) -> tuple[fem.Function, np.ndarray]:
    return sample.coefficient("0.1 + 0.1*exp(W1) + abs(L)"), sample.facets("all")


def overhead(level: int, method: str, samples: int) -> str:
    """All that passes between the starts of two calls counts: fields, cutting, the store.

    Each sample is then solved again as plain DOLFINx would, with its mesh and data ready.
    """
    rows = []

    def timed(sample: gslf_uq.Sample) -> dict:
        called = time.perf_counter()
        a, facets = data(sample)
        start = time.perf_counter()
        answer = poisson(a, facets)
        middle = time.perf_counter()
        ours = jit.ffcx_jit, Element.cell
        jit.ffcx_jit, Element.cell = PLAIN
        poisson(a, facets)
        jit.ffcx_jit, Element.cell = ours
        rows.append((called, middle - start, time.perf_counter() - middle, a.x.array.size))
        return answer

    run(timed, level, method, samples)
    # The audit comes before the samples, and the replay of sample 0 after them.
    table = np.array(rows[-samples - 1 : -1])
    inside, alone, cells = table[:-1, 1:].mean(axis=0)
    total = np.diff(table[:, 0]).mean() - alone
    times = (f"{1e3 * t:.3g}" for t in (alone, total, total - alone, total - inside))
    return f"| {method} | {cells:,.0f} | {' | '.join(times)} | {total / alone - 1:.0%} |"


def free_communicators() -> int:
    made = []
    with suppress(MPI.Exception):
        while len(made) < 5000:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)


def leaks() -> None:
    calls = []

    def watched(sample: gslf_uq.Sample) -> dict:
        calls.append(None)
        if len(calls) % 4000 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            size = pages * resource.getpagesize() / 1e6
            print(f"| {len(calls):,} | {size:.0f} | {free_communicators():,} |", flush=True)
        return poisson(*data(sample))

    print("| Solves | Resident MB | Free communicators |\n|--:|--:|--:|")
    run(watched, 1, "fitted", 20_000)


def main() -> None:
    print("| Method | Cells | Alone | In a run | Added | Outside the function | Share added |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for level, samples in CASES:
        for method in ("uniform", "fitted"):
            print(overhead(level, method, samples), flush=True)


if __name__ == "__main__":
    leaks() if sys.argv[1:] == ["leaks"] else main()
