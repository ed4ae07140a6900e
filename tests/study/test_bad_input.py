"""Each mistake is refused before any sampling, by a message that names its key and cause."""

import re

import pytest
from cases import ROOT

import gslf_uq

CONVERGENCE = [
    ("sample", 3, "unknown key 'sample'. Did you mean 'samples'?"),
    ("pde.coeficient", 1, "pde: unknown key 'coeficient'. Did you mean 'coefficient'?"),
    ("fields.W1.sigmma", 1, "fields.W1: unknown key 'sigmma'. Did you mean 'sigma'?"),
    ("kind", "convergance", "Did you mean 'convergence'?"),
    ("kind", "estimate", "needs the table [estimate]"),
    ("samples", 0, "samples: should be greater than or equal to 1, not 0"),
    ("samples", 2.5, "samples: should be a valid integer"),
    ("samples", None, "samples: this is missing"),
    ("samples.many", 1, "not a table"),
    ("seed", -1, "seed: should be greater"),
    ("fields.W1.sigma", -1, "fields.W1: sigma"),
    ("fields.W1.sigma", float("nan"), "fields.W1.sigma: should be a finite number"),
    ("fields.W1.grid_step", 1e-9, "grid_step"),
    ("fields.L.gaussian", "W3", "fields.L: unknown Gaussian field 'W3'"),
    ("fields.L.transform", "w", "negative"),
    ("fields.L.levy.intensity", -2, "intensity"),
    ("fields.x", {"gaussian": "W1", "levels": [0], "values": [1, 2]}, "fields.x: a field's name"),
    ("pde.coefficient", "1 + W4", "pde.coefficient: formula '1 + W4'"),
    ("pde.coefficient", "0,1 + L", "decimal comma"),
    ("pde.coefficient", "1+" * 2000 + "1", "the limit is 2000"),
    ("pde.coefficient", 0, "pde.coefficient: must be positive"),
    ("pde.coefficient", None, "pde.coefficient: this is missing"),
    ("pde.source", "1/0", "pde.source: must be finite"),
    ("pde.source", True, "pde.source: must be a finite number"),
    ("pde", 3, "pde: should be a table"),
    ("boundary.lefft", {"dirichlet": 1}, "unknown boundary 'lefft'. Did you mean 'left'?"),
    ("boundary.left", {"dirichlet": 1, "neumann": 0}, "boundary.left: give exactly one"),
    ("boundary", {"left": {"neumann": 1}}, "no Dirichlet boundary"),
    ("regions.clay", {"source": 1}, "unknown region 'clay'. Known: all"),
    ("domain.cells", [4], "one entry per axis"),
    ("domain.cells", [10**6, 10**6], "domain: cells: this makes a mesh of"),
    ("domain.box", [[0, 1], [1, 1]], "low < high"),
    ("domain.mesh", "a.msh", "either box and cells, or mesh"),
    ("domain", {"mesh": "absent.msh"}, "absent.msh"),
    ("convergence.reference_level", 5, "reference_level (5) must exceed levels (5)"),
    ("convergence.reference_level", 16, "convergence.reference_level: this makes a mesh of"),
    ("convergence.methods", ["fited"], "Did you mean 'fitted'?"),
    ("convergence.methods", [], "convergence.methods"),
    ("convergence.equilibrate", {"kappa": 1, "delta": 2}, "convergence.equilibrate"),
    ("adaptive.fraction", 1.5, "adaptive.fraction: should be less than or equal to 1"),
    ("solver.petsc_options", {"pc_type": "magic"}, "solver.petsc_options: PETSc refuses"),
]
ESTIMATE = [
    ("quantities.head.point", [0.5, 1.01], "quantities.head: the point [0.5, 1.01] is outside"),
    ("quantities.head.point", [0.5], "must have 2 coordinates"),
    ("quantities.outflow.flux", "east", "Known: all, left, right, bottom, top"),
    ("quantities.flooded.formula", "outflw > 50", "Did you mean 'outflow'?"),
    ("quantities.flooded.formula", "1 - flooded", "circle"),
    ("estimate.target", "outflw", "estimate.target: unknown quantity"),
    ("estimate.tolerance", 0, "estimate.tolerance: should be greater than 0"),
    ("estimate.estimator", "mc", "needs the key 'level'"),
    ("estimate.max_level", 20, "estimate.max_level: this makes a mesh of"),
]


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [("mixed", *case) for case in CONVERGENCE] + [("throughflow", *case) for case in ESTIMATE],
    ids=lambda value: str(value)[:24],
)
def test_mistake(tmp_path, name, key, value, message):
    with pytest.raises(gslf_uq.InputError, match=rf"{name}\.toml: .*{re.escape(message)}"):
        gslf_uq.run(ROOT / f"studies/{name}.toml", tmp_path / "out", overrides={key: value})
    assert not (tmp_path / "out").exists()
