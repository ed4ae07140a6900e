"""A sample's data at the points where one mesh needs them, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Space
from gslf_uq.errors import SampleError
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.quadrature import integrate
from gslf_uq.fem.rules import rule
from gslf_uq.fem.sample import Sample, SharpLoad, Simplices, Sites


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
    coefficient = _values(sample.coefficient, sites, "coefficient")
    check_coefficient(coefficient, sites)
    source_sites = mesh.cell_sites("quadrature") if sample.source_varies else sites
    if sharp := sample.sharp("source"):
        source = _sharp_source(sharp, mesh)
    else:
        source = _values(sample.source, source_sites, "source").reshape(len(mesh.cells), -1)
    if sharp := sample.sharp("boundary"):
        neumann = _sharp_inflow(sharp, mesh, boundary.neumann_facets)
    else:
        neumann = _values(sample.boundary_value, boundary.neumann_sites, "Neumann data")
    return MeshwiseData(
        space,
        coefficient.reshape(len(mesh.cells), -1),
        source if sample.source_varies else np.ascontiguousarray(source[:, :1]),
        boundary.neumann_facets,
        neumann.reshape(-1, mesh.dimension),
        boundary.dirichlet_facets,
        boundary.dirichlet_vertices,
        boundary.dirichlet_sites.roots,
        _values(sample.boundary_value, boundary.dirichlet_sites, "Dirichlet data"),
    )


def _sharp_source(load: SharpLoad, mesh: SimplexMesh) -> Floats:
    def compute() -> Floats:
        descent = mesh.descent
        if mesh.original:
            return np.tile(_sharp_source(load, mesh.original), (mesh.owners.count, 1))
        if descent is None or descent.pieces is None:
            return _projected(load, mesh.simplices, mesh.volumes, "source")
        values, pieces = _sharp_source(load, descent.coarser)[descent.parent], descent.pieces
        cut = Simplices(mesh.vertex_sites, mesh.cells[pieces], mesh.cell_roots[pieces])
        values[pieces] = _projected(load, cut, mesh.volumes[pieces], "source")
        return values

    return _kept(load, mesh, compute)


def _sharp_inflow(load: SharpLoad, mesh: SimplexMesh, facets: Indices) -> Floats:
    if single := mesh.original:
        inflow = _sharp_inflow(load, single, facets[facets < len(single.facets)])
        return np.tile(inflow, (mesh.owners.count, 1))
    simplices, areas = mesh.facet_simplices(facets), mesh.facet_areas[facets]
    return _kept(load, mesh, lambda: _projected(load, simplices, areas, "Neumann data"))


def _kept(load: SharpLoad, mesh: SimplexMesh, compute: Callable[[], Floats]) -> Floats:
    if load.integrand.is_random:
        return compute()
    if load.key not in mesh.cache:
        mesh.cache[load.key] = compute()
    return mesh.cache[load.key]


def _projected(load: SharpLoad, simplices: Simplices, measures: Floats, name: str) -> Floats:
    moments = integrate(load.integrand, simplices, measures, load.size).moments
    if not (finite := np.isfinite(moments).all(axis=1)).all():
        position = ", ".join(f"{x:.9g}" for x in simplices.x[:, finite.argmin()].mean(axis=1))
        raise SampleError(f"the {name} must be finite, but is not near ({position})")
    weights = rule("quadrature", moments.shape[1] - 1)
    return moments @ np.linalg.inv(weights / len(weights)) / measures[:, None]


def check_coefficient(values: Floats, sites: Sites) -> None:
    if len(values) and not 0 < values.min() <= values.max() < np.inf:
        bad = ~((values > 0) & np.isfinite(values))
        raise SampleError(
            f"the coefficient must be positive and finite, but {_at(bad, values, sites)}"
        )


def _values(function: Callable[[Sites], Floats], sites: Sites, name: str) -> Floats:
    values = np.asarray(function(sites) if len(sites) else (), dtype=float)
    if name != "coefficient" and not np.isfinite(values).all():
        values = np.broadcast_to(values, len(sites))
        raise SampleError(
            f"the {name} must be finite, but {_at(~np.isfinite(values), values, sites)}"
        )
    return values if values.ndim else np.full(len(sites), values)


def _at(bad: Mask, values: Floats, sites: Sites) -> str:
    first = np.argmax(bad)
    position = ", ".join(f"{x:.9g}" for x in sites.x[:, first])
    return f"is {values[first]:.6g} at ({position})"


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
