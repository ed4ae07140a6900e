"""Finding the grids of an XDMF file, through its collections and references."""

from xml.etree.ElementTree import Element

from gslf_uq.errors import InputError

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
