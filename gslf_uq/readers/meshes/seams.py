"""The check for seams, where parts touch without sharing nodes. They are walls, if meant."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError, unknown
from gslf_uq.readers.files import place
from gslf_uq.readers.meshes.contact import chord_facets, pressed_facets, surface_of
from gslf_uq.readers.meshes.geometry import coincidence, first_at_each_place
from gslf_uq.readers.meshes.mesh_data import MeshData
from gslf_uq.readers.meshes.topology import label_rows

#: Whether parts may touch anywhere, or the boundaries along which they may.
type Slits = bool | Sequence[str | int]


def check_seams(mesh: MeshData, exterior: Indices, facet_cells: Indices, slits: Slits) -> list[str]:
    """Refuse the seams that are not among `slits`, and give notes on the others."""
    meant = _slit_facets(mesh, exterior, slits)
    centred = mesh.points - mesh.points.mean(axis=0)
    size = abs(centred).max()
    points, noise = centred / size, coincidence(mesh.points) / size
    surface = surface_of(points, mesh.cells, exterior, facet_cells)
    # One face of a slit is enough to name it.
    beside_slit = np.zeros(len(mesh.cells), bool)
    beside_slit[facet_cells[meant]] = True
    touching, faulty = pressed_facets(points, mesh.cells, surface, noise, beside_slit)
    places, outer = np.arange(len(points)), np.flatnonzero(np.bincount(exterior.ravel()))
    places[outer] = outer[first_at_each_place(points[outer], noise)]
    if points.shape[1] > 1:
        chords = chord_facets(points, surface, places) & ~touching
        on_slit = np.isin(places[exterior], places[exterior[meant]]).all(axis=1)
        touching, faulty = touching | chords, faulty | (chords & ~on_slit)
    faulty &= ~meant
    if faulty.any():
        raise InputError(_refusal(mesh.points, exterior, faulty, places, bool(slits)))
    if touching.any():
        return [
            f"The mesh has slits, which nothing flows across: {touching.sum()} facet(s), the "
            f"first near {place(mesh.points[exterior[touching.argmax()]])}."
        ]
    twins = np.flatnonzero(np.bincount(places)[places] > 1)
    if len(twins):
        return [
            f"{len(twins)} nodes coincide with another but are not merged, the first at "
            f"{place(mesh.points[twins[:1]])}. Nothing flows through such a point."
        ]
    return []


def _slit_facets(mesh: MeshData, exterior: Indices, slits: Slits) -> Mask:
    if isinstance(slits, bool):
        return np.full(len(exterior), slits)
    listed = [exterior]
    for given in [slits] if isinstance(slits, str) else slits:
        name = unicodedata.normalize("NFC", str(given))
        if name not in mesh.boundaries:
            name = mesh.boundary_numbers.get(name, name)
        if name in mesh.interior:
            raise InputError(
                f"slits: the cells on both sides of '{name}' share its nodes, so water passes "
                "through it. Open it first; in gmsh, with Plugin(Crack)."
            )
        if name not in mesh.boundaries and name != "all":
            raise InputError(f"slits: {unknown('boundary', name, mesh.boundaries)}")
        listed.append(mesh.boundaries.get(name, exterior))
    labels = label_rows(np.sort(np.concatenate(listed), axis=1))[1]
    return np.isin(labels[: len(exterior)], labels[len(exterior) :])


def _refusal(
    points: Floats, exterior: Indices, faulty: Mask, places: Indices, has_slits: bool
) -> str:
    labels = label_rows(np.sort(places[exterior], axis=1))[1]
    side, part = ("Point", "Curve", "Surface", "Volume")[points.shape[1] - 1 :][:2]
    cure = (
        f"In a .geo script, build both parts from the same {side.lower()}s, split at every "
        'junction. Or begin with SetFactory("OpenCASCADE"); and put '
        f"BooleanFragments{{ {part}{{:}}; Delete; }}{{}} before the physical groups; that "
        f"renumbers the {side.lower()}s, so pick each boundary anew by its position, with "
        f"{side} In BoundingBox{{x0, y0, z0, x1, y1, z1}}."
    )
    if (np.bincount(labels)[labels[faulty]] > 1).all():
        cause = "each side has its own copy of the nodes"
        cure += (
            ' To mend a .msh file, use in its place a .geo script of the two lines Merge "NAME.msh"'
            "; and Coherence Mesh;"
        )
    else:
        cause = "the cells of the two sides do not match, as at a hanging node or a T-junction"
        cure += " In another mesher, split the cells along the seam until both sides match."
    slit = (
        "add its boundary to slits"
        if has_slits
        else 'write slits = ["NAME"] with the name of its boundary, or slits = true,'
    )
    return (
        f"its parts touch or overlap without sharing nodes at {faulty.sum()} facet(s), the first "
        f"near {place(points[exterior[faulty.argmax()]])}: {cause}. No water would cross there. "
        f"{cure} If a slit is meant, as at a sheet pile, {slit} in [domain]."
    )
