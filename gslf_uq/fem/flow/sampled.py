"""A sample's data at the points where one mesh needs them, checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Space
from gslf_uq.errors import SampleError
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.sample import Sample, Sites
from gslf_uq.fem.values import finite_values, first_of, sharp_inflow, sharp_source


@dataclass(frozen=True, eq=False)
class MeshwiseData:
    """Values at the points of a rule, one row per cell or facet.

    The source and the Neumann data are at the degree-2 points, or in one column if constant. Sharp
    ones are first projected onto linear functions, so that the rule gives their exact loads.
    """

    space: Space
    coefficient: Floats
    source: Floats
    neumann_facets: Indices
    neumann: Floats
    dirichlet_facets: Indices
    dirichlet_vertices: Indices
    dirichlet_roots: Indices
    dirichlet: Floats

    @cached_property
    def cell_means(self) -> Floats:
        a = self.coefficient
        return a[:, 0] if a.shape[1] == 1 else a.mean(axis=1)


def evaluate(
    sample: Sample, mesh: SimplexMesh, space: Space, dirichlet: Mask, precedence: Indices
) -> MeshwiseData:
    """Sample the data. A vertex of several Dirichlet facets follows the highest `precedence`."""
    key = "boundary", dirichlet.tobytes(), precedence.tobytes()
    if key not in mesh.cache:
        mesh.cache[key] = _BoundarySites(mesh, dirichlet, precedence)
    boundary = mesh.cache[key]

    sites = mesh.cell_sites(space)
    coefficient = finite_values(sample.coefficient, sites, "coefficient")
    check_coefficient(coefficient, sites)
    source_sites = mesh.cell_sites("quadrature") if sample.source_varies else sites
    if sharp := sample.sharp("source"):
        source = sharp_source(sharp, mesh)
    else:
        source = finite_values(sample.source, source_sites, "source").reshape(len(mesh.cells), -1)
    if sharp := sample.sharp("boundary"):
        neumann = sharp_inflow(sharp, mesh, boundary.neumann_facets)
    else:
        neumann = finite_values(sample.boundary_value, boundary.neumann_sites, "Neumann data")
    return MeshwiseData(
        space,
        coefficient.reshape(len(mesh.cells), -1),
        source if sample.source_varies else np.ascontiguousarray(source[:, :1]),
        boundary.neumann_facets,
        neumann.reshape(-1, mesh.dimension),
        boundary.dirichlet_facets,
        boundary.dirichlet_vertices,
        boundary.dirichlet_sites.roots,
        finite_values(sample.boundary_value, boundary.dirichlet_sites, "Dirichlet data"),
    )


def check_coefficient(values: Floats, sites: Sites) -> None:
    if len(values) and not 0 < values.min() <= values.max() < np.inf:
        bad = ~((values > 0) & np.isfinite(values))
        raise SampleError(
            f"the coefficient must be positive and finite, but {first_of(bad, values, sites)}"
        )


class _BoundarySites:
    def __init__(self, mesh: SimplexMesh, dirichlet: Mask, precedence: Indices) -> None:
        fixed = dirichlet[mesh.facet_roots]
        self.neumann_facets, self.dirichlet_facets = np.flatnonzero(~fixed), np.flatnonzero(fixed)
        self.neumann_sites = mesh.facet_sites(self.neumann_facets, "quadrature")
        rank = precedence[mesh.facet_roots[self.dirichlet_facets]]
        facets = self.dirichlet_facets[np.argsort(-rank, kind="stable")]
        self.dirichlet_vertices, first = np.unique(mesh.facets[facets], return_index=True)
        x = np.ascontiguousarray((mesh.points[self.dirichlet_vertices] + mesh.origin).T)
        roots = mesh.facet_roots[facets[first // mesh.dimension]]
        self.dirichlet_sites = Sites(x, roots, owners=mesh.owners[self.dirichlet_vertices])
