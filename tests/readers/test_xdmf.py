"""XDMF from DOLFINx itself, and in meshio's layout."""

import subprocess
import sys

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh

POINTS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (3, 0, 0)], float)
TRIANGLES = [(0, 1, 2), (0, 2, 3), (1, 4, 2)]
# Run apart, since h5py cannot load once other tests have imported dolfinx.fem.petsc.
WRITE_HDF5 = """
import h5py
with h5py.File({path!r}, "w") as file:
    for number, values in enumerate({arrays!r}):
        file[f"data{{number}}"] = values
"""


@pytest.fixture(params=["XML", "HDF"])
def xdmf(request, tmp_path):
    def write(name, kind, topology, tags, points=POINTS):
        arrays = []

        def item(values):
            values = np.asarray(values)
            text = " ".join(map(str, values.ravel()))
            if request.param == "HDF":
                text = f"{name}.h5:/data{len(arrays)}"
                arrays.append(values.tolist())
            shape = " ".join(map(str, values.shape))
            return f'<DataItem Dimensions="{shape}" Format="{request.param}">{text}</DataItem>'

        attributes = "".join(
            f'<Attribute Name="{key}" Center="Cell">{item(values)}</Attribute>'
            for key, values in tags.items()
        )
        (tmp_path / f"{name}.xdmf").write_text(
            '<Xdmf Version="3.0"><Domain><Grid Name="Grid">'
            f'<Geometry GeometryType="XYZ">{item(points)}</Geometry>'
            f'<Topology TopologyType="{kind}">{item(topology)}</Topology>'
            f"{attributes}</Grid></Domain></Xdmf>"
        )
        if arrays:
            script = WRITE_HDF5.format(path=str(tmp_path / f"{name}.h5"), arrays=arrays)
            subprocess.run([sys.executable, "-c", script], check=True)
        return tmp_path / f"{name}.xdmf"

    return write


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron"])
def test_dolfinx(tmp_path, measure, measures, shape, encoding):
    from mpi4py import MPI  # isort: skip
    from dolfinx import io, mesh

    kind = mesh.CellType[shape]
    if shape == "interval":
        domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    elif shape == "tetrahedron":
        domain = mesh.create_unit_cube(MPI.COMM_SELF, 4, 2, 2, kind)
    else:
        domain = mesh.create_unit_square(MPI.COMM_SELF, 4, 2, kind)
    d = domain.topology.dim
    domain.topology.create_connectivity(d - 1, d)
    path = tmp_path / "mesh.xdmf"
    with io.XDMFFile(MPI.COMM_SELF, path, "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(domain)
        for dimension, value, where in (
            (d, 0, lambda x: x[0] < 0.3),
            (d - 1, 7, lambda x: x[0] > 0.9),
        ):
            tags = mesh.meshtags(
                domain, dimension, mesh.locate_entities(domain, dimension, where), value
            )
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, domain.geometry)
    found = read_mesh(path)
    assert measure(found, found.cells) == pytest.approx(1)
    assert measures(found) == pytest.approx({"0": 0.25, "7": 1})
    assert (found.points[found.boundaries["7"], 0] == 1).all()


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 3, 0]])
def test_companion_file(xdmf, measures, order):
    cells = xdmf("cells", "Triangle", TRIANGLES, {"name_to_read": [1, 1, 2], "k": [0.5, 1, 2]})
    lines = [(order.index(0), order.index(3))]
    facets = xdmf("facets", "Polyline", lines, {"name_to_read": [5]}, POINTS[order])
    mesh = read_mesh(cells, facets)
    assert measures(mesh) == pytest.approx({"1": 1, "2": 1, "5": 1})
    assert not mesh.points[mesh.boundaries["5"], 0].any()


def test_mixed(xdmf, measures):
    topology = [1, 1, 0, 2, 2, 1, 4, 5, 0, 1, 2, 3, 2, 2, 0, 3, 4, 1, 4, 2]
    tags = {"gmsh:physical": [9, 5, 1, 0, 1], "gmsh:geometrical": [1, 2, 3, 4, 5]}
    assert measures(read_mesh(xdmf("a", "Mixed", topology, tags))) == pytest.approx(
        {"1": 2, "5": 2}
    )


def test_several_sets_of_tags_stay_apart(xdmf, measures):
    path = xdmf("a", "Triangle", TRIANGLES, {"rock": [1, 2, 2], "zone": [1, 1, 1]})
    assert measures(read_mesh(path)) == pytest.approx({"rock:1": 0.5, "rock:2": 1.5, "zone:1": 2})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</Xdmf>", "", "truncated"),
        ("Domain", "svg", "no XDMF grid"),
        ('"5 3"', '"9000000000 3"', "limit"),
        ('"5 3"', '"6 3"', "18"),
        ("Triangle", "Polygon", "'Polygon' is not supported"),
    ],
)
def test_damaged(xdmf, old, new, cause):
    path = xdmf("a", "Triangle", TRIANGLES, {})
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"a\.xdmf: .*{cause}"):
        read_mesh(path)


@pytest.mark.parametrize("xdmf", ["HDF"], indirect=True)
def test_data_file(xdmf):
    path = xdmf("a", "Triangle", TRIANGLES, {})
    data = path.with_suffix(".h5")
    data.write_bytes(data.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"a\.h5 cannot be read: it is truncated"):
        read_mesh(path)
    data.unlink()
    with pytest.raises(InputError, match=r"a\.h5 is missing"):
        read_mesh(path)


def test_files_that_do_not_fit(xdmf):
    cells = xdmf("cells", "Triangle", TRIANGLES, {})
    with pytest.raises(InputError, match=r"other\.xdmf: .*points that the mesh has not"):
        read_mesh(cells, xdmf("other", "Polyline", [(0, 1)], {"tags": [1]}, POINTS + 0.1))
    with pytest.raises(InputError, match="no tagged facets"):
        read_mesh(cells, cells)
    with pytest.raises(InputError, match="not among the 5"):
        read_mesh(xdmf("wrong", "Triangle", [(0, 1, 5)], {}))


def edited(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def between(path, start, end):
    return start + path.read_text().partition(start)[2].partition(end)[0] + end


@pytest.mark.parametrize(
    "reference",
    [
        '<DataItem Reference="XML">\n /Xdmf/Domain/DataItem[@Name="nodes"] </DataItem>',
        '<DataItem Reference="/Xdmf/Domain/DataItem[1]"/>',
    ],
)
def test_references(xdmf, measures, reference):
    path = xdmf("a", "Triangle", TRIANGLES, {"rock": [1, 1, 2]})
    item = between(path, "<DataItem", "</DataItem>")
    topology = between(path, "<Topology", "</Topology>")
    shared = item.replace("<DataItem", '<DataItem Name="nodes"') + topology
    edited(path, (item, reference), (topology, '<Topology Reference="/Xdmf/Domain/Topology"/>'))
    with pytest.raises(InputError, match=r"reference '/Xdmf/Domain/DataItem.*leads to no DataItem"):
        read_mesh(path)
    edited(path, ("<Domain>", f"<Domain>{shared}"))
    assert measures(read_mesh(path)) == pytest.approx({"1": 1, "2": 1})
    edited(path, ('<DataItem Name="nodes"', '<DataItem Name="nodes" Reference="//Geometry/*"'))
    with pytest.raises(InputError, match="in a circle"):
        read_mesh(path)


@pytest.mark.parametrize("kind", ["Triangle", "Mixed"])
def test_base_offset(xdmf, measures, kind):
    nodes = np.array(TRIANGLES) + 1
    topology = nodes if kind == "Triangle" else np.insert(nodes, 0, 4, axis=1).ravel()
    path = xdmf("a", kind, topology, {"rock": [1, 2, 2]})
    edited(path, ("<Topology ", '<Topology BaseOffset="1" '))
    assert measures(read_mesh(path)) == pytest.approx({"1": 0.5, "2": 1.5})


@pytest.mark.parametrize(
    ("kind", "areas", "note"),
    [("Spatial", {"1": 1, "2": 1}, "are joined"), ("Temporal", {"1": 1}, "first is used")],
)
def test_collections(xdmf, measures, kind, areas, note):
    path = xdmf("a", "Triangle", TRIANGLES[:2], {"rock": [1, 1]}, POINTS[:4])
    other = xdmf("b", "Triangle", [(0, 1, 2)], {"rock": [2]}, POINTS[[1, 4, 2]])
    opening = f'<Domain><Grid GridType="Collection" CollectionType="{kind}">'
    edited(path, ("<Domain>", opening), ("</Domain>", "</Grid></Domain>"))
    assert measures(read_mesh(path)) == pytest.approx({"1": 1}) and not read_mesh(path).notes
    edited(path, ("</Grid></Domain>", between(other, "<Grid", "</Domain>")))
    mesh = read_mesh(edited(path, ("</Domain>", "</Grid></Domain>")))
    assert measures(mesh) == pytest.approx(areas)
    assert len(mesh.notes) == 1 and note in mesh.notes[0]


def test_sets_get_a_note_that_a_refusal_keeps(xdmf):
    group = '<Set Name="clay" SetType="Cell"><DataItem Dimensions="1">0</DataItem></Set></Grid>'
    path = edited(xdmf("a", "Triangle", TRIANGLES, {}), ("</Grid>", group))
    assert "<Set> groups are not read: 'clay'" in read_mesh(path).notes[0]
    with pytest.raises(InputError, match=r"unknown boundary 'clay'.*<Set> groups are not read"):
        read_mesh(path, slits=["clay"])


def test_decomposed_accents_in_the_names_of_tags(xdmf):
    path = xdmf("a", "Triangle", TRIANGLES, {"gre\u0300s": [1, 1, 1], "zone": [2, 2, 2]})
    assert list(read_mesh(path).regions) == ["gr\u00e8s:1", "zone:2"]
