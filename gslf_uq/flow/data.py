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
from gslf_uq.flow.wells import Pumping, pumping
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import at_corners
from gslf_uq.meshes.sample import Sample, Sites

_RULE: Space = "quadrature"  # of loads


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms that a problem has beyond −∇·(a∇u) = f.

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
    """The Robin facets, with ∫ conductance φ and the stage at each of their corners."""

    facets: Indices
    weights: Floats
    stages: Floats


@dataclass(frozen=True, eq=False)
class FlowData:
    """A sample's data on one mesh, with a row for each cell or facet.

    Attributes:
        axes: The conductivity at the points of `space`: one array, or one for each axis.
        source, neumann: At the degree-2 points, or in one column if constant. A sharp load is first
            projected onto linear functions, so that this rule gives its exact moments.
        dirichlet: The head at `dirichlet_vertices`, from the level-1 facets `dirichlet_roots`.
        conductivity: The cell means of `axes`, a column each.
        reaction: ∫ c φ for each corner of each cell.
    """

    space: Space
    axes: list[Floats]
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
        """The conductivity of each cell, as the geometric mean of its axes."""
        a = self.conductivity
        return a[:, 0] if a.shape[1] == 1 else np.exp(np.log(a).mean(axis=1))

    @property
    def corner_conductivity(self) -> Floats:
        """The conductivity by cell, corner and axis. One that is DG0 has a single corner."""
        if self.space == "DG0":
            return self.conductivity[:, None]
        return np.stack([at_corners(a, self.space, a.shape[1] - 1) for a in self.axes], axis=2)


def evaluate(
    sample: Sample,
    mesh: SimplexMesh,
    space: Space,
    dirichlet: Mask,
    precedence: Indices,
    terms: Terms,
) -> FlowData:
    """Sample the data. A vertex of several Dirichlet facets follows the highest `precedence`."""
    key = "boundary", dirichlet.tobytes(), precedence.tobytes(), terms
    if key not in mesh.cache:
        mesh.cache[key] = _boundary_sites(mesh, dirichlet, precedence, terms.robin)
    neumann_facets, neumann_sites, fixed_facets, fixed_vertices, fixed_sites = mesh.cache[key]

    sites, axes = mesh.cell_sites(space), []
    further: list[Callable[[Sites], Floats]] = [*map(sample.datum, terms.further_axes)]
    for function in (sample.coefficient, *further):
        _check_coefficient(values := finite_values(function, sites, "coefficient"), sites)
        axes.append(values.reshape(len(mesh.cells), -1))
    means = axes if space == "DG0" else [a.mean(axis=1, keepdims=True) for a in axes]
    conductivity = np.hstack(means) if terms.further_axes else means[0]
    source_sites = mesh.cell_sites(_RULE) if sample.source_varies else sites
    if sharp := sample.sharp("source"):
        source = sharp_source(sharp, mesh)
    else:
        source = finite_values(sample.source, source_sites, "source").reshape(len(mesh.cells), -1)
    if sharp := sample.sharp("boundary"):
        neumann = sharp_inflow(sharp, mesh, neumann_facets)
    else:
        neumann = finite_values(sample.boundary_value, neumann_sites, "Neumann data")
    return FlowData(
        space,
        axes,
        source if sample.source_varies else np.ascontiguousarray(source[:, :1]),
        neumann_facets,
        neumann.reshape(-1, mesh.dimension),
        fixed_facets,
        fixed_vertices,
        fixed_sites.roots,
        finite_values(sample.boundary_value, fixed_sites, "Dirichlet data"),
        conductivity,
        _lumped(sample, mesh, "reaction") if terms.has_reaction else None,
        None if terms.robin is None else _river_bed(sample, mesh, terms.robin),
        {name: pumping(sample, mesh, name, at, conductivity) for name, at in terms.wells.items()},
    )


def _river_bed(sample: Sample, mesh: SimplexMesh, robin: Mask) -> RiverBed:
    facets = np.flatnonzero(robin[mesh.facet_roots])
    weights = _lumped(sample, mesh, "conductance", facets)
    stages = finite_values(sample.boundary_value, mesh.facet_sites(facets, "P1"), "Robin data")
    return RiverBed(facets, weights, stages.reshape(weights.shape))


def _lumped(sample: Sample, mesh: SimplexMesh, name: str, facets: Indices | None = None) -> Floats:
    """∫ datum · φ for each corner of each cell, or of these facets. It must not be negative."""
    fault = f"the {name} must not be negative, but"
    if sharp := sample.sharp(name):
        values = sharp_source(sharp, mesh) if facets is None else sharp_inflow(sharp, mesh, facets)
    else:
        sites = mesh.cell_sites(_RULE) if facets is None else mesh.facet_sites(facets, _RULE)
        if (values := finite_values(sample.datum(name), sites, name)).min() < 0:
            raise SampleError(f"{fault} {first_of(values < 0, values, sites)}")
    measures = mesh.volumes if facets is None else mesh.facet_areas[facets]
    weights = moments(measures, values.reshape(len(measures), -1), values.size // len(measures))
    if weights.min() < -1e-6 * weights.max():
        raise SampleError(f"{fault} is so in places")
    return weights.clip(0)


def _check_coefficient(values: Floats, sites: Sites) -> None:
    if len(values) and not 0 < values.min() <= values.max() < np.inf:
        bad = ~((values > 0) & np.isfinite(values))
        raise SampleError(
            f"the coefficient must be positive and finite, but {first_of(bad, values, sites)}"
        )


def _boundary_sites(
    mesh: SimplexMesh, dirichlet: Mask, precedence: Indices, robin: Mask | None
) -> tuple[Indices, Sites, Indices, Indices, Sites]:
    """The Neumann facets and their sites; the Dirichlet facets, their vertices and their sites."""
    roots = mesh.facet_roots
    neumann = np.flatnonzero(~(dirichlet if robin is None else dirichlet | robin)[roots])
    fixed = np.flatnonzero(dirichlet[roots])
    ranked = fixed[np.argsort(-precedence[roots[fixed]], kind="stable")]
    vertices, first = np.unique(mesh.facets[ranked], return_index=True)
    x = np.ascontiguousarray((mesh.points[vertices] + mesh.origin).T)
    sites = Sites(x, roots[ranked[first // mesh.dimension]], sample_ids=mesh.sample_ids[vertices])
    return neumann, mesh.facet_sites(neumann, _RULE), fixed, vertices, sites
