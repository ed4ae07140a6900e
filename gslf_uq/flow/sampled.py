"""A sample's data at the points where one mesh needs them, checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Space
from gslf_uq.coefficients.values import finite_values, first_of, sharp_inflow, sharp_source
from gslf_uq.errors import SampleError
from gslf_uq.flow.assembly import moments
from gslf_uq.flow.wells import Pumping, middle, pumping
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Sample, Sites


@dataclass(frozen=True, eq=False)
class Terms:
    """What a problem has beyond −∇·(a∇u) = f.

    Attributes:
        further_axes: The names of the data that are the conductivity along y and z.
        has_reaction: Whether there is the datum "reaction".
        robin: The level-1 facets with the datum "conductance".
        wells: The point or the two ends of each. Its rate is the datum "wells.NAME".
    """

    further_axes: Sequence[str] = ()
    has_reaction: bool = False
    robin: Mask | None = None
    wells: Mapping[str, Floats] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.further_axes or self.has_reaction or self.robin is not None or self.wells)


class RiverBed(NamedTuple):
    """For each corner of these facets, ∫ conductance φ and the stage."""

    facets: Indices
    weights: Floats
    stages: Floats


@dataclass(frozen=True, eq=False)
class MeshwiseData:
    """Values at the points of a rule, one row per cell or facet.

    The source and the Neumann data are at the degree-2 points, or in one column if constant. Sharp
    ones are first projected onto linear functions, so that the rule gives their exact loads.
    `conductivity` has the means of the cells, in one column or in one for each axis. `coefficient`
    is then the geometric mean of the axes. `reaction` has ∫ c φ for each corner of each cell.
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
    conductivity: Floats
    reaction: Floats | None
    bed: RiverBed | None
    wells: dict[str, Pumping]

    @cached_property
    def cell_means(self) -> Floats:
        a = self.coefficient
        return a[:, 0] if a.shape[1] == 1 else a.mean(axis=1)


def evaluate(
    sample: Sample,
    mesh: SimplexMesh,
    space: Space,
    dirichlet: Mask,
    precedence: Indices,
    terms: Terms,
) -> MeshwiseData:
    """Sample the data. A vertex of several Dirichlet facets follows the highest `precedence`."""
    key = "boundary", dirichlet.tobytes(), precedence.tobytes(), terms
    if key not in mesh.cache:
        mesh.cache[key] = _BoundarySites(mesh, dirichlet, precedence, terms.robin)
    boundary = mesh.cache[key]

    sites = mesh.cell_sites(space)
    axes = []
    further: list[Callable[[Sites], Floats]] = [*map(sample.datum, terms.further_axes)]
    for function in (sample.coefficient, *further):
        check_coefficient(values := finite_values(function, sites, "coefficient"), sites)
        axes.append(values.reshape(len(mesh.cells), -1))
    means = [a if a.shape[1] == 1 else a.mean(axis=1, keepdims=True) for a in axes]
    coefficient, conductivity = axes[0], means[0]
    if terms.further_axes:
        coefficient, conductivity = np.exp(np.log(axes).mean(axis=0)), np.hstack(means)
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
        coefficient,
        source if sample.source_varies else np.ascontiguousarray(source[:, :1]),
        boundary.neumann_facets,
        neumann.reshape(-1, mesh.dimension),
        boundary.dirichlet_facets,
        boundary.dirichlet_vertices,
        boundary.dirichlet_sites.roots,
        finite_values(sample.boundary_value, boundary.dirichlet_sites, "Dirichlet data"),
        conductivity,
        _reaction(sample, mesh) if terms.has_reaction else None,
        None if terms.robin is None else _river_bed(sample, mesh, terms.robin),
        {
            name: pumping(mesh, ends, _rate(sample, mesh, name, ends), conductivity)
            for name, ends in terms.wells.items()
        },
    )


def _reaction(sample: Sample, mesh: SimplexMesh) -> Floats:
    if sharp := sample.sharp("reaction"):
        values = sharp_source(sharp, mesh)
    else:
        values = _not_negative(sample, "reaction", mesh.cell_sites("quadrature"))
    return _weights("reaction", mesh.volumes, values.reshape(mesh.cells.shape))


def _river_bed(sample: Sample, mesh: SimplexMesh, robin: Mask) -> RiverBed:
    facets = np.flatnonzero(robin[mesh.facet_roots])
    if sharp := sample.sharp("conductance"):
        values = sharp_inflow(sharp, mesh, facets)
    else:
        values = _not_negative(sample, "conductance", mesh.facet_sites(facets, "quadrature"))
    stages = finite_values(sample.boundary_value, mesh.facet_sites(facets, "P1"), "Robin data")
    weights = _weights("conductance", mesh.facet_areas[facets], values.reshape(len(facets), -1))
    return RiverBed(facets, weights, stages.reshape(weights.shape))


def _weights(name: str, measures: Floats, values: Floats) -> Floats:
    weights = moments(measures, values, values.shape[1])
    if weights.min() < -1e-6 * weights.max():
        raise SampleError(f"the {name} must not be negative, but is so in places")
    return weights.clip(0)


def _not_negative(sample: Sample, name: str, sites: Sites) -> Floats:
    values = finite_values(sample.datum(name), sites, name)
    if values.min() < 0:
        raise SampleError(
            f"the {name} must not be negative, but {first_of(values < 0, values, sites)}"
        )
    return values


def _rate(sample: Sample, mesh: SimplexMesh, name: str, ends: Floats) -> Floats:
    return finite_values(sample.datum(f"wells.{name}"), middle(mesh, ends), f"rate of '{name}'")


def check_coefficient(values: Floats, sites: Sites) -> None:
    if len(values) and not 0 < values.min() <= values.max() < np.inf:
        bad = ~((values > 0) & np.isfinite(values))
        raise SampleError(
            f"the coefficient must be positive and finite, but {first_of(bad, values, sites)}"
        )


class _BoundarySites:
    def __init__(
        self, mesh: SimplexMesh, dirichlet: Mask, precedence: Indices, robin: Mask | None
    ) -> None:
        fixed = dirichlet[mesh.facet_roots]
        others = fixed if robin is None else fixed | robin[mesh.facet_roots]
        self.neumann_facets, self.dirichlet_facets = np.flatnonzero(~others), np.flatnonzero(fixed)
        self.neumann_sites = mesh.facet_sites(self.neumann_facets, "quadrature")
        rank = precedence[mesh.facet_roots[self.dirichlet_facets]]
        facets = self.dirichlet_facets[np.argsort(-rank, kind="stable")]
        self.dirichlet_vertices, first = np.unique(mesh.facets[facets], return_index=True)
        x = np.ascontiguousarray((mesh.points[self.dirichlet_vertices] + mesh.origin).T)
        roots = mesh.facet_roots[facets[first // mesh.dimension]]
        self.dirichlet_sites = Sites(x, roots, sample_ids=mesh.sample_ids[self.dirichlet_vertices])
