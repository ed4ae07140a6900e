"""The data of the flow equation, from the tables of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.flow.data import Terms
from gslf_uq.flow.wells import screened
from gslf_uq.meshes.domain import Domain
from gslf_uq.readers.meshes import MeshData
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import Study
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.pde import Pde
from gslf_uq.study.model.piecewise import Piece, Piecewise, Placed
from gslf_uq.study.model.travel import porosity_label


def groups_inside(study: Study, data: MeshData) -> list[str]:
    """The groups whose facets inside the domain get a condition. Of boundaries, only rivers."""
    tables = {
        name if name in data.inner_facets else data.boundary_numbers.get(name): table
        for name, table in study.boundary.items()
    }
    return [
        name
        for name in data.inner_facets
        if name in tables and (name in data.interior or tables[name].robin is not None)
    ]


def flow_data(study: Study, domain: Domain, interfaces: Interfaces) -> tuple[Pde, Mask, Terms]:
    """Build the data, the level-1 facets on which the head is given, and the further terms."""
    parts, loads, coefficients = dict[str, Placed](), dict[str, Placed](), dict[str, Piecewise]()
    tables: list[Any] = [study.pde, *study.regions.values()]
    by_axis = any(isinstance(table.coefficient, tuple) for table in tables)
    for axis, letter in enumerate(COORDINATES[: domain.dimension if by_axis else 1]):
        part = _over_regions("coefficient", study, domain, interfaces, axis)
        label = f"coefficient along {letter}" if by_axis else "coefficient"
        parts[label if axis else "coefficient"] = Placed(label, part)
        coefficients[f"a_{letter}" if by_axis else "a"] = part
    further_axes = [*parts][1:]
    for key in ("source", "reaction"):
        if any(getattr(table, key) is not None for table in tables):
            parts[key] = loads[key] = Placed(key, _over_regions(key, study, domain, interfaces))

    boundary, conductance, dirichlet, robin = _over_boundary(study, domain, interfaces)
    parts["boundary"] = Placed("boundary data", boundary, np.ones_like(dirichlet))
    loads["boundary"] = Placed("Neumann data", boundary, ~(dirichlet | robin))
    given = ("Dirichlet data", dirichlet), ("Robin data", robin)
    interpolated = [Placed(label, boundary, mask) for label, mask in given if mask.any()]
    if robin.any():
        parts["conductance"] = loads["conductance"] = Placed("conductance", conductance, robin)
    leaking = parts["reaction"].part.may_act if "reaction" in parts else None
    _require_anchors(domain, dirichlet | (robin & conductance.may_act), leaking)

    wells, rates, everywhere = {}, {}, np.ones(domain.cell_count(1), bool)
    for name, well in study.wells.items():
        with blaming(f"wells.{name}.at"):
            wells[name] = _ends(well.at, domain)
        rate = Piece(f"wells.{name}.rate", everywhere, well.rate)
        rates[f"wells.{name}"] = Piecewise.of([rate], interfaces)
    # Meshes are fitted to the jumps of a porosity too.
    for name, table in study.quantities.items() if study.sampling else ():
        if table.porosity is not None:
            key, label = f"quantities.{name}.porosity", porosity_label(name)
            part = Piecewise.of([Piece(key, everywhere, table.porosity)], interfaces)
            # With fewer axes it may hold a thickness or a cross-section.
            if domain.dimension == 3 and not part.names and (value := part.written[0]({})) > 1:
                raise InputError(f"{key}: must be at most 1, but is {value:g}. Write 20% as 0.2.")
            parts[label] = Placed(label, part)
    terms = Terms(further_axes, leaking is not None, robin if robin.any() else None, wells)
    return Pde(interfaces, parts, coefficients, loads, interpolated, rates), dirichlet, terms


def _over_regions(
    key: str, study: Study, domain: Domain, interfaces: Interfaces, axis: int = 0
) -> Piecewise:
    default = getattr(study.pde, key)
    default = 0.0 if default is None and key == "reaction" else default
    entries, pieces = [("pde", np.ones(domain.cell_count(1), bool), default)], []
    with blaming("regions"):
        for name, table in study.regions.items():
            entries.append((f"regions.{name}", domain.region(name), getattr(table, key)))
    for place, where, given in entries:
        if isinstance(given, tuple) and len(given) != domain.dimension:
            raise InputError(
                f"{place}.{key}: a list needs one entry for each of the {domain.dimension} axes, "
                f"not {len(given)}. Write decimals with a point, not a decimal comma."
            )
        if given is not None:
            formula = given[axis] if isinstance(given, tuple) else given
            pieces.append(Piece(f"{place}.{key}", where, formula, is_default=place == "pde"))
    if bare := domain.cell_count(1) - np.any([piece.where for piece in pieces], axis=0).sum():
        raise domain.refusal(
            f"pde.{key}: this is missing, and no region gives one to {bare} cells."
        )
    return Piecewise.of(pieces, interfaces, study.pde.coefficient_space)


def _over_boundary(
    study: Study, domain: Domain, interfaces: Interfaces
) -> tuple[Piecewise, Piecewise, Mask, Mask]:
    """The data and the conductance, and the Dirichlet and the Robin facets."""
    dirichlet, robin = np.zeros((2, len(domain.mesh(1).facets)), bool)
    no_flow = Piece("pde.no_flow", ~dirichlet, 0.0, is_default=True)
    data, beds = [no_flow], [no_flow]
    for name, table in sorted(study.boundary.items(), key=lambda item: item[0] != "all"):
        with blaming("boundary"):
            facets = domain.boundary(name)
        (kind,) = table.kinds
        data.append(Piece(f"boundary.{name}.{kind}", facets, getattr(table, kind), name == "all"))
        beds.append(Piece(f"boundary.{name}.conductance", facets, table.conductance or 0.0, True))
        dirichlet[facets], robin[facets] = kind == "dirichlet", kind == "robin"
    return Piecewise.of(data, interfaces), Piecewise.of(beds, interfaces), dirichlet, robin


def _require_anchors(domain: Domain, facets: Mask, leaking: Mask | None) -> None:
    """Refuse a connected part in which nothing ties the head to a level."""
    cells = np.zeros(domain.cell_count(1), bool) if leaking is None else leaking
    if not (facets.any() or cells.any()):
        raise domain.refusal(
            "boundary: there is no Dirichlet boundary, river bed or leakage, so the solution is "
            "not unique. Write NAME = { dirichlet = 0 } for one of: "
            f"{', '.join(domain.boundaries)}."
        )
    if (point := domain.floating_point(facets, cells)) is not None:
        raise domain.refusal(
            f"boundary: the part of the mesh around {point.tolist()} is disconnected from every "
            "Dirichlet boundary, river bed and leakage. Give it one, or join it to the rest."
        )


def _ends(at: Sequence[Sequence[float]], domain: Domain) -> Floats:
    if len(at) > 1 and domain.dimension < 3:
        raise InputError(f"in {domain.dimension}D a well is one point, not the ends of a screen.")
    if domain.dimension == 3 and len(at[0]) == 2:
        raise InputError("in 3D, give the two ends of its screen: [[x, y, top], [x, y, bottom]].")
    ends = np.unique([domain.position(point) for point in at], axis=0)
    if len(ends) > 1 and screened(domain.mesh(1), ends)[2].sum() < 1 - 1e-4:
        raise InputError("its screen leaves the domain between the two ends.")
    return ends
