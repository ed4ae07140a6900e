"""The water that a solution gains through each boundary, well and source."""

import numpy as np

from gslf_uq.arrays import Indices, Mask
from gslf_uq.flow.budget import water_budget
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.sample_ids import PerSample
from gslf_uq.study.file.schema import Study


def boundary_numbers(study: Study, domain: Domain) -> Indices:
    """For each level-1 facet, the place in `study.boundary` of the entry that holds, or -1."""
    numbers = np.full(len(domain.mesh(1).facets), -1)
    for number, name in sorted(enumerate(study.boundary), key=lambda item: item[1] != "all"):
        numbers[domain.boundary(name)] = number
    return numbers


class WaterBalance:
    """Net inflows by "KIND/NAME". They sum to 0, to the solver's tolerance."""

    def __init__(self, study: Study, domain: Domain) -> None:
        numbers = boundary_numbers(study, domain)
        self._boundaries = {name: numbers == k for k, name in enumerate(study.boundary)}
        self._sources, self._leaks = (_parts(key, study, domain) for key in ("source", "reaction"))

    def __call__(self, solution: Solution) -> dict[str, PerSample]:
        mesh, found = solution.mesh, water_budget(solution)
        sample_ids = mesh.cell_sample_ids
        inflows = {
            f"boundary/{name}": -mesh.facet_sample_ids.sum(found.outflow * facets[mesh.facet_roots])
            for name, facets in self._boundaries.items()
        }
        for name, (cells, rates) in found.wells.items():
            inflows[f"well/{name}"] = -sample_ids[cells].sum(rates)
        for kind, regions, gains in (
            ("source", self._sources, found.sources),
            ("leakage", self._leaks, -found.leakage),
        ):
            for name, region in regions.items():
                inflows[f"{kind}/{name}"] = sample_ids.sum(gains * region[mesh.cell_roots])
        parts = solution.gather(inflows)
        return {name: sum(part[name] for part in parts) for name in inflows}


def _parts(key: str, study: Study, domain: Domain) -> dict[str, Mask]:
    """The cells on which each entry for a datum holds. That of `[pde]` has no name."""
    parts = {"": np.ones(domain.cell_count(1), bool)} if getattr(study.pde, key) else {}
    for name, table in study.regions.items():
        if getattr(table, key) is not None:
            region = domain.region(name)
            parts = {other: cells & ~region for other, cells in parts.items()}
            parts |= {name: region} if getattr(table, key) else {}
    return parts
