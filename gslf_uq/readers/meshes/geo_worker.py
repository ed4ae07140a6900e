"""The worker that meshes a script into MSH 4.1: geo_worker.py SCRIPT OUT."""

import os
import re
import resource
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

MAX_GIGABYTES = 4
MAX_CPU_SECONDS = 300

_ENTITIES = "point", "curve", "surface", "volume"
_QUIET_AND_REPEATABLE = {
    "General.Terminal": 1,
    "General.Verbosity": 2,
    "General.NoPopup": 1,
    "General.NumThreads": 1,
    **{f"Mesh.MaxNumThreads{dimension}D": 1 for dimension in (1, 2, 3)},
}
_OUTPUT = {
    "Mesh.Format": 1,
    "Mesh.MshFileVersion": 4.1,
    "Mesh.Binary": 1,
    "Mesh.PartitionSplitMeshFiles": 0,
}


def main(script: str, out: str) -> None:
    """Mesh `script` as the gmsh program would, and write the mesh to `out`."""
    threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except (ImportError, OSError, AttributeError) as error:
        _refuse(
            f"a .geo file needs gmsh, which does not load ({error}). Run 'pip install gmsh' and "
            "install its system libraries (Debian: libglu1-mesa libxcursor1 libxft2 libxinerama1 "
            "libgomp1), or mesh the file elsewhere and use the .msh, which needs no gmsh."
        )
    _set(gmsh, _QUIET_AND_REPEATABLE)
    # Merging the script would also run an .opt file beside it. So parse it, and then merge a
    # blank one, which brings the model up to date with whichever geometry kernels were used.
    gmsh.parser.parse(str(_ending_in_newline(Path(script), Path(out).parent)))
    blank = Path(out).with_name("synchronise") / "blank.geo"
    blank.parent.mkdir()
    blank.write_text("\n")
    gmsh.merge(str(blank))
    _set(gmsh, _QUIET_AND_REPEATABLE)

    has_netgen = "Netgen" in gmsh.option.getString("General.BuildOptions")
    if gmsh.option.getNumber("Mesh.OptimizeNetgen") and not has_netgen:
        gmsh.option.setNumber("Mesh.OptimizeNetgen", 0)
        print("Note: this gmsh has no Netgen, so Mesh.OptimizeNetgen is ignored.", flush=True)

    dimension = max((dimension for dimension, _ in gmsh.model.getEntities()), default=0)
    if dimension == 0:
        _refuse("the script defines no curve, surface or volume.")
    if not len(gmsh.model.mesh.getElementTypes(dimension)):  # else the script has meshed itself
        gmsh.model.mesh.generate(dimension)
    _choose_entities(gmsh, dimension)
    _set(gmsh, _OUTPUT)
    gmsh.write(f"{out}.msh")
    Path(f"{out}.msh").rename(out)


def _ending_in_newline(script: Path, folder: Path) -> Path:
    """The script or a mended copy: gmsh silently runs only one statement of an unended line."""
    text = script.read_bytes()
    last_line = text.rpartition(b"\n")[2].partition(b"//")[0]
    if not last_line.partition(b";")[2].strip():
        return script
    if re.search(rb"Include|Merge|File\s*\(|FileExists|CurrentDir", text):  # a copy loses its paths
        _refuse("gmsh would skip part of its last line. End the file with a line break.")
    (folder / script.name).write_bytes(text + b"\n")
    return folder / script.name


def _choose_entities(gmsh: Any, dimension: int) -> None:
    """Follow gmsh in saving only what is in a group, unless that would leave no cells."""
    entities = gmsh.model.getEntities(dimension)
    kept = [entity for entity in entities if len(gmsh.model.getPhysicalGroupsForEntity(*entity))]
    if not kept or gmsh.option.getNumber("Mesh.SaveAll"):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
        kept = entities
    kind = _ENTITIES[dimension]
    if left_out := ", ".join(str(tag) for _, tag in sorted(set(entities) - set(kept))):
        print(
            f"Note: The domain leaves out what is in no physical group: {kind} {left_out}. "
            "To keep it, add it to a group or set Mesh.SaveAll = 1."
        )
    for entity in kept:
        if not len(gmsh.model.mesh.getElementTypes(*entity)):
            _refuse(
                f"gmsh made no cells in {kind} {entity[1]}. Is it closed, and defined before Mesh?"
            )


def _set(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def _watch(parent: int) -> None:
    """Stop a mesh that outgrows the limits, or outlives the program that asked for it."""
    unit = 1 if sys.platform == "darwin" else 1024

    def peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    inherited = peak()
    while os.getppid() == parent:
        if peak() - inherited > MAX_GIGABYTES * 2**30 or time.process_time() > MAX_CPU_SECONDS:
            _refuse(
                f"meshing it passes the limit of {MAX_GIGABYTES} GB or {MAX_CPU_SECONDS} s. "
                "Raise its cell sizes, or mesh it with gmsh and use the .msh."
            )
        time.sleep(0.1)
    os._exit(1)


def _refuse(cause: str) -> NoReturn:
    print(f"\nRefusal: {cause}", flush=True)
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
