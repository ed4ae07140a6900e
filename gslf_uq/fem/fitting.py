"""Meshes fitted to a sample's interfaces."""

import numpy as np

from gslf_uq.errors import SampleError
from gslf_uq.fem.cutting import cut
from gslf_uq.fem.mesh import Descent, SimplexMesh
from gslf_uq.fem.sample import Sample


def fit(background: SimplexMesh, sample: Sample) -> SimplexMesh:
    """Cut the mesh along the level sets of the sample's functions, interpolated linearly.

    The vertices of the background keep their numbers.
    """
    level_sets = {}
    for name, level_set in sample.level_sets().items():
        values = level_set.function(background.vertex_sites)
        if not np.isfinite(values).all():
            raise SampleError(f"the Gaussian field beneath '{name}' is not finite")
        level_sets[name] = values, level_set.levels(values.min(), values.max())
    if not level_sets:
        return background
    result = cut(background.points, background.cells, background.facets, list(level_sets.values()))
    pieces = np.concatenate([result.was_cut, np.arange(len(background.cells), len(result.cells))])
    return SimplexMesh(
        result.points,
        result.cells,
        result.facets,
        background.facet_roots[result.facet_parent],
        background.origin,
        Descent("cut", background, result.parent, pieces),
        dict(zip(level_sets, result.band_values, strict=True)),
    )
