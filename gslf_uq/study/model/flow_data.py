"""The data of the flow equation, from the tables of a study."""

import numpy as np

from gslf_uq.arrays import Mask
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.file.schema import Study
from gslf_uq.study.model.interfaces import Interfaces
from gslf_uq.study.model.pde import Pde
from gslf_uq.study.model.piecewise import Piecewise, Placed


def flow_data(study: Study, domain: Domain, interfaces: Interfaces) -> tuple[Pde, Mask]:
    """The data, and the level-1 facets on which the head is given."""
    coefficient = _over_regions("coefficient", study, domain, interfaces)
    source = _over_regions("source", study, domain, interfaces)
    boundary, dirichlet = _over_boundary(study, domain, interfaces)
    parts = {
        "coefficient": Placed("coefficient", coefficient),
        "source": Placed("source", source),
        "boundary": Placed("boundary data", boundary, np.ones_like(dirichlet)),
    }
    loads = {"source": parts["source"], "boundary": Placed("Neumann data", boundary, ~dirichlet)}
    given = Placed("Dirichlet data", boundary, dirichlet)
    pde = Pde(interfaces, parts, {"a": coefficient}, loads, [given])
    pde.field_names = pde.names & interfaces.random_names
    return pde, dirichlet


def _over_regions(key: str, study: Study, domain: Domain, interfaces: Interfaces) -> Piecewise:
    everywhere = np.ones(domain.cell_count(1), bool)
    data = Piecewise(len(everywhere), interfaces, study.pde.coefficient_space)
    if (expression := getattr(study.pde, key)) is not None:
        data.assign(f"pde.{key}", everywhere, expression, is_default=True)
    for name, table in study.regions.items():
        with blaming("regions"):
            region = domain.region(name)
        if (expression := getattr(table, key)) is not None:
            data.assign(f"regions.{name}.{key}", region, expression)
    if bare := np.count_nonzero(data.choice < 0):
        raise domain.refusal(
            f"pde.{key}: this is missing, and no region gives one to {bare} cells."
        )
    return data


def _over_boundary(study: Study, domain: Domain, interfaces: Interfaces) -> tuple[Piecewise, Mask]:
    dirichlet = np.zeros(len(domain.mesh(1).facets), bool)
    data = Piecewise(len(dirichlet), interfaces)
    data.assign("pde.no_flow", ~dirichlet, 0.0, is_default=True)
    for name, table in sorted(study.boundary.items(), key=lambda item: item[0] != "all"):
        with blaming("boundary"):
            facets = domain.boundary(name)
        kind = "neumann" if table.dirichlet is None else "dirichlet"
        data.assign(f"boundary.{name}.{kind}", facets, getattr(table, kind), name == "all")
        dirichlet[facets] = kind == "dirichlet"
    if not dirichlet.any():
        raise domain.refusal(
            "boundary: there is no Dirichlet boundary, so the solution is not unique. Write "
            f"NAME = {{ dirichlet = 0 }} for one of: {', '.join(domain.boundaries)}."
        )
    if (point := domain.floating_point(dirichlet)) is not None:
        raise domain.refusal(
            f"boundary: the part of the mesh around {point.tolist()} is disconnected from every "
            "Dirichlet boundary. Give it one, or join it to the rest."
        )
    return data, dirichlet
