"""One flow problem on a unit square or cube that is then squashed, meshed in several ways."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gslf_uq.meshes.connectivity import side_vertices
from gslf_uq.readers.meshes import read_mesh

SQUARE = """
Point(1) = {0, 0, 0, h}; Point(2) = {1, 0, 0, h}; Point(3) = {1, 1, 0, h}; Point(4) = {0, 1, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
GEOMETRY = {
    ("unstructured", 2): SQUARE,
    ("unstructured", 3): SQUARE + "Extrude {0, 0, 1} { Surface{1}; }\n",
    ("layers", 3): SQUARE + "Extrude {0, 0, 1} { Surface{1}; Layers{Round(1 / h)}; }\n",
}


@cache
def unit_mesh(kind, dimension, cells):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "unit.geo"
        path.write_text(f"h = 1 / {cells};\n{GEOMETRY[kind, dimension]}")
        return read_mesh(path)


def write_mesh(path, points, cells):
    """As MSH 2.2, with the boundaries `left` and `right` at the ends of the first axis."""
    dimension, sides = points.shape[1], side_vertices(cells)
    ends = [sides[np.isclose(points[sides, 0], x).all(axis=1)] for x in (0, points[:, 0].max())]
    types = {2: 1, 3: 2, 4: 4}
    elements = [
        f"{types[len(row)]} 2 {group} {group} {' '.join(map(str, row + 1))}"
        for group, rows in enumerate([*ends, cells], start=1)
        for row in rows
    ]
    nodes = [" ".join(map(str, [*point, 0][:3])) for point in points.tolist()]
    sections = {
        "PhysicalNames": [f'{dimension - 1} 1 "left"', f'{dimension - 1} 2 "right"'],
        "Nodes": [f"{k} {node}" for k, node in enumerate(nodes, start=1)],
        "Elements": [f"{k} {element}" for k, element in enumerate(elements, start=1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join(lines) + "\n")


def domain(folder, kind, sides, cells):
    """`kind` is box, layers, unstructured, or folded: layers that rise, fall and thin out."""
    if kind == "box":
        return {"box": [[0] * len(sides), list(sides)], "cells": [cells] * len(sides)}
    unit = unit_mesh("layers" if kind == "folded" else kind, len(sides), cells)
    points = unit.points.copy()
    if kind == "folded":
        x, y, z = points.T
        points[:, 2] = z * (1 - 0.5 * x * y) + 0.3 * np.sin(4 * x + 3 * y)
    path = Path(folder) / f"{kind}-{'-'.join(map(str, sides))}-{cells}.msh"
    write_mesh(path, points * sides, unit.cells)
    return {"mesh": str(path)}


def study(folder, kind, sides, cells=4):
    """The fields are squashed with the domain, so every shape has the same sample."""
    smooth = {
        "covariance": "squared_exponential",
        "sigma": 1,
        "correlation_length": [0.7 * side for side in sides],
    }
    return {
        "kind": "estimate",
        "seed": 1,
        "samples": 1,
        "domain": domain(folder, kind, sides, cells),
        "fields": {
            "W": smooth,
            "V": smooth,
            "facies": {"gaussian": "V", "levels": [-0.5, 0.5], "values": [0.1, 1, 10]},
        },
        "pde": {"coefficient": "facies * exp(W)"},
        "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
        "quantities": {"outflow": {"flux": "right"}},
        "estimate": {"estimator": "mc", "level": 1, "field_samples": 0},
    }


def iterations_of_a_pass(model):
    """Iterative refinement solves again if the flows do not yet balance, here at most once."""
    tally = model.equation.solver.tally
    assert tally["solves"] <= 2
    return tally["iterations"] / tally["solves"]
