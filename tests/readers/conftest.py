import math

import numpy as np
import pytest

# Two unit squares side by side. The numbers of the groups differ from those of the entities.
TWO_SQUARES = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {2, 0, 0, 0.4};
Point(4) = {2, 1, 0, 0.4}; Point(5) = {1, 1, 0, 0.4}; Point(6) = {0, 1, 0, 0.4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Point(9) = {5, 5, 5};
"""


@pytest.fixture
def two_squares():
    return TWO_SQUARES


@pytest.fixture
def measure():
    """The total length, area or volume of some simplices of a mesh."""

    def measure(mesh, simplices):
        edges = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
        gram = edges @ edges.transpose(0, 2, 1)
        return np.sqrt(np.linalg.det(gram)).sum() / math.factorial(edges.shape[1])

    return measure


@pytest.fixture
def measures(measure):
    """The measure of every region and boundary, by name."""

    def measures(mesh):
        regions = {name: mesh.cells[rows] for name, rows in mesh.regions.items()}
        return {name: measure(mesh, part) for name, part in (regions | mesh.boundaries).items()}

    return measures


@pytest.fixture
def gmsh():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.fixture
def saved_by_gmsh(gmsh, tmp_path):
    """Have gmsh itself mesh a script and save it."""

    def save(script, version=4.1, binary=0, dimension=2, then=lambda: None):
        gmsh.clear()
        (tmp_path / "model.geo").write_text(script + "\n", encoding="utf-8")
        gmsh.open(str(tmp_path / "model.geo"))
        gmsh.model.mesh.generate(dimension)
        then()
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / "model.msh"))
        return tmp_path / "model.msh"

    return save


@pytest.fixture
def msh(tmp_path):
    """Write MSH 2.2 from points and from elements (gmsh's type, group, nodes from 1)."""

    def write(points, elements, names=()):
        sections = {
            "PhysicalNames": list(names),
            "Nodes": [
                f"{i} " + " ".join(f"{x:.16g}" for x in [*point, 0, 0][:3])
                for i, point in enumerate(points, 1)
            ],
            "Elements": [
                f"{i} {kind} 2 {group} 1 " + " ".join(map(str, nodes))
                for i, (kind, group, *nodes) in enumerate(elements, 1)
            ],
        }
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
        for name, rows in sections.items():
            lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
        (tmp_path / "small.msh").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "small.msh"

    return write
