"""A sample's data at the points of a rule: checked, and projected where they are too sharp."""

from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.coefficients.quadrature import integrate
from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.sample import SharpLoad, Simplices, Sites


def finite_values(function: Callable[[Sites], Floats], sites: Sites, name: str) -> Floats:
    values = np.asarray(function(sites) if len(sites) else (), dtype=float)
    if name != "coefficient" and not np.isfinite(values).all():
        values = np.broadcast_to(values, len(sites))
        raise SampleError(
            f"the {name} must be finite, but {first_of(~np.isfinite(values), values, sites)}"
        )
    return values if values.ndim else np.full(len(sites), values)


def first_of(bad: Mask, values: Floats, sites: Sites) -> str:
    first = np.argmax(bad)
    position = ", ".join(f"{x:.9g}" for x in sites.x[:, first])
    return f"is {values[first]:.6g} at ({position})"


def sharp_source(load: SharpLoad, mesh: SimplexMesh) -> Floats:
    """At the degree-2 points of each cell, the linear function that has the load's moments."""

    def compute() -> Floats:
        descent = mesh.descent
        if mesh.original:
            return np.tile(sharp_source(load, mesh.original), (mesh.sample_ids.count, 1))
        if descent is None or descent.pieces is None:
            return _projected(load, mesh.simplices, mesh.volumes, "source")
        values, pieces = sharp_source(load, descent.coarser)[descent.parent], descent.pieces
        cut = Simplices(mesh.vertex_sites, mesh.cells[pieces], mesh.cell_roots[pieces])
        values[pieces] = _projected(load, cut, mesh.volumes[pieces], "source")
        return values

    return _kept(load, mesh, compute)


def sharp_inflow(load: SharpLoad, mesh: SimplexMesh, facets: Indices) -> Floats:
    if single := mesh.original:
        inflow = sharp_inflow(load, single, facets[facets < len(single.facets)])
        return np.tile(inflow, (mesh.sample_ids.count, 1))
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
