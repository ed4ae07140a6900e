"""The XML of an XDMF file: its grids, through collections and references, and their arrays."""

import io
import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.files import MAX_BYTES, parse_numbers
from gslf_uq.readers.meshes.raw import check_count, damaged
from gslf_uq.readers.meshes.worker import run_worker

_WORKER = Path(__file__).with_name("hdf5_worker.py")
_DEEPEST = 32


def mesh_grids(root: Element) -> tuple[list[Element], bool, list[str]]:
    """The grids with a topology, whether they are the pieces of one collection, and notes."""
    outermost = root.findall("Domain/Grid")
    # Beside a mesh, a series in time holds results on that mesh.
    steady = [grid for grid in outermost if not _is_series(grid)]
    found = [leaves for grid in steady if (leaves := _leaves(grid))]
    found = found or [leaves for grid in outermost if (leaves := _leaves(grid))][:1]
    grids = [grid for leaves in found for grid in leaves]
    notes = []
    steps = [step for series in root.iter("Grid") if _is_series(series) for step in series[1:]]
    if any(_leaves(step) for step in steps if step.tag == "Grid" and step not in grids):
        notes.append("Of the meshes in a series in time, only the file's first is used.")
    for grid in grids:
        for part in grid:
            if part.tag in ("Topology", "Geometry") or part.get("Center", "Cell") == "Cell":
                _resolve(part, root)
                for item in part.findall("DataItem"):
                    _resolve(item, root)
    sets = {f"'{part.get('Name', '')}'": None for grid in grids for part in grid.findall("Set")}
    if sets:
        notes.append(
            f"These <Set> groups are not read: {', '.join(sets)}. To use them, write them as an "
            'Attribute of whole numbers with Center="Cell".'
        )
    return grids, len(found) == 1, notes


def _is_series(grid: Element) -> bool:
    return grid.get("CollectionType", "").lower() == "temporal"


def _leaves(grid: Element, depth: int = 0) -> list[Element]:
    if depth > _DEEPEST:
        raise InputError("its collections are nested too deeply.")
    if grid.find("Topology") is not None:
        return [grid]
    members = [leaves for child in grid.findall("Grid") if (leaves := _leaves(child, depth + 1))]
    return [leaf for leaves in (members[:1] if _is_series(grid) else members) for leaf in leaves]


def _resolve(element: Element, root: Element) -> None:
    """Give an element the content of the one that it refers to."""
    document = Element("document")
    document.append(root)
    for _ in range(_DEEPEST):
        reference = element.attrib.pop("Reference", None)
        if reference is None:
            return
        path = (element.text or "").strip() if reference.upper() == "XML" else reference
        try:
            target = document.find(f".{path}") if path.startswith("/") else None
        except (SyntaxError, KeyError, TypeError):
            target = None
        if target is None or target.tag != element.tag:
            raise InputError(f"its reference '{path}' leads to no {element.tag} in this file.")
        if target is element:
            break
        element.attrib |= target.attrib
        element.text, element[:] = target.text, list(target)
    raise InputError(f"the references of a {element.tag} go round in a circle.")


def read_array(parent: Element, folder: Path) -> np.ndarray:
    """The DataItem of a Geometry, Topology or Attribute, in the shape that it announces."""
    item = parent.find("DataItem")
    sizes = [] if item is None else item.get("Dimensions", "").split()
    if item is None or not 0 < len(sizes) < 4 or not all(size.isdecimal() for size in sizes):
        raise InputError(f"its {parent.tag} has no DataItem with valid Dimensions.")
    count = math.prod(shape := [*map(int, sizes)])
    check_count(shape[0] * (len(shape) > 1), f"rows in its {parent.tag}")
    if 8 * math.prod(max(size, 1) for size in shape) > MAX_BYTES:
        raise InputError(f"its {parent.tag} is larger than the limit of {MAX_BYTES:,} bytes.")
    storage, text = item.get("Format", "XML"), (item.text or "").strip()
    if storage.upper() == "XML":
        values = parse_numbers(text)
    elif storage.upper() == "HDF":
        file, _, name = text.rpartition(":")
        if not (path := folder / file).is_file():
            raise InputError(f"its data file {path} is missing. Copy it along with the .xdmf file.")
        # h5py cannot load beside the HDF5 that DOLFINx makes global.
        values = np.load(io.BytesIO(run_worker(_WORKER, "h5py", path, name, str(count))[0]))
    else:
        raise InputError(f"the data format '{storage}' is not supported. Write HDF or XML.")
    if values.size != count:
        raise damaged(f"its {parent.tag} announces {count} numbers but has {values.size}")
    return values.reshape(shape)
