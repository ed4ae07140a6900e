"""The data of the flow equation, from the tables of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError
from gslf_uq.flow.sampled import Terms
from gslf_uq.flow.wells import screened
from gslf_uq.meshes.domain import Domain
from gslf_uq.readers.meshes import MeshData
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import Study
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.pde import Pde
from gslf_uq.study.model.piecewise import Piecewise, Placed


def groups_inside(study: Study, data: MeshData) -> list[str]:
    """Those whose facets inside the domain get a condition. Of a boundary, only a river's do."""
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
    """The data, the level-1 facets on which the head is given, and the further terms."""
    pde = Pde(interfaces)
    tables: list[Any] = [study.pde, *study.regions.values()]
    by_axis = any(isinstance(table.coefficient, tuple) for table in tables)
    for axis, letter in enumerate(COORDINATES[: domain.dimension if by_axis else 1]):
        part = _over_regions("coefficient", study, domain, interfaces, axis)
        label = f"coefficient along {letter}" if by_axis else "coefficient"
        pde.parts[label if axis else "coefficient"] = Placed(label, part)
        pde.coefficients[f"a_{letter}" if by_axis else "a"] = part
    further_axes = [*pde.parts][1:]
    for key in ("source", "reaction"):
        if any(getattr(table, key) is not None for table in tables):
            part = _over_regions(key, study, domain, interfaces)
            pde.parts[key] = pde.loads[key] = Placed(key, part)

    boundary, conductance, dirichlet, robin = _over_boundary(study, domain, interfaces)
    pde.parts["boundary"] = Placed("boundary data", boundary, np.ones_like(dirichlet))
    pde.loads["boundary"] = Placed("Neumann data", boundary, ~(dirichlet | robin))
    given = ("Dirichlet data", dirichlet), ("Robin data", robin)
    pde.interpolated = [Placed(label, boundary, mask) for label, mask in given if mask.any()]
    if robin.any():
        bed = Placed("conductance", conductance, robin)
        pde.parts["conductance"] = pde.loads["conductance"] = bed
    leaking = pde.parts["reaction"].part.may_act if "reaction" in pde.parts else None
    _require_anchors(domain, dirichlet | (robin & conductance.may_act), leaking)

    wells = {}
    for name, table in study.wells.items():
        with blaming(f"wells.{name}.at"):
            wells[name] = _ends(table.at, domain)
        pde.rates[f"wells.{name}"] = rate = Piecewise(domain.cell_count(1), interfaces)
        rate.assign(f"wells.{name}.rate", np.ones(domain.cell_count(1), bool), table.rate)
    pde.field_names = pde.names & interfaces.random_names
    terms = Terms(further_axes, leaking is not None, robin if robin.any() else None, wells)
    return pde, dirichlet, terms


def _over_regions(
    key: str, study: Study, domain: Domain, interfaces: Interfaces, axis: int = 0
) -> Piecewise:
    everywhere = np.ones(domain.cell_count(1), bool)
    data = Piecewise(len(everywhere), interfaces, study.pde.coefficient_space)

    def assign(table: str, where: Mask, given: Any) -> None:
        if isinstance(given, tuple) and len(given) != domain.dimension:
            raise InputError(
                f"{table}.{key}: a list needs one entry for each of the {domain.dimension} axes, "
                f"not {len(given)}. Write decimals with a point, not a decimal comma."
            )
        if given is not None:
            formula = given[axis] if isinstance(given, tuple) else given
            data.assign(f"{table}.{key}", where, formula, is_default=table == "pde")

    default = getattr(study.pde, key)
    assign("pde", everywhere, 0.0 if default is None and key == "reaction" else default)
    for name, table in study.regions.items():
        with blaming("regions"):
            region = domain.region(name)
        assign(f"regions.{name}", region, getattr(table, key))
    if bare := np.count_nonzero(data.choice < 0):
        raise domain.refusal(
            f"pde.{key}: this is missing, and no region gives one to {bare} cells."
        )
    return data


def _over_boundary(
    study: Study, domain: Domain, interfaces: Interfaces
) -> tuple[Piecewise, Piecewise, Mask, Mask]:
    """The data and the conductance, and the Dirichlet and the Robin facets."""
    dirichlet, robin = np.zeros((2, len(domain.mesh(1).facets)), bool)
    data, conductance = (Piecewise(len(dirichlet), interfaces) for _ in range(2))
    for part in (data, conductance):
        part.assign("pde.no_flow", ~dirichlet, 0.0, is_default=True)
    for name, table in sorted(study.boundary.items(), key=lambda item: item[0] != "all"):
        with blaming("boundary"):
            facets = domain.boundary(name)
        (kind,) = table.kinds
        data.assign(f"boundary.{name}.{kind}", facets, getattr(table, kind), name == "all")
        conductance.assign(f"boundary.{name}.conductance", facets, table.conductance or 0.0, True)
        dirichlet[facets], robin[facets] = kind == "dirichlet", kind == "robin"
    return data, conductance, dirichlet, robin


def _require_anchors(domain: Domain, facets: Mask, leaking: Mask | None) -> None:
    """Something must tie the head to a level, in each connected part."""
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
