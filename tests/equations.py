"""Functions of a user's own, and studies around them."""

from cases import FIELDS, unit_box
from dolfinx import fem
from ufl import TestFunction as Test
from ufl import TrialFunction, dot, grad


def flow_through(sample, a, source=None, degree=1, **options):
    """u = 1 on the left and 0 on the right. Returns u and the flow to the right."""
    V = fem.functionspace(sample.mesh, ("Lagrange", degree))
    u, v, uh, right = TrialFunction(V), Test(V), fem.Function(V), fem.Function(V)
    d, dx = sample.mesh.topology.dim, sample.dx
    ends = [fem.locate_dofs_topological(V, d - 1, sample.facets(end)) for end in ("left", "right")]
    bcs = [fem.dirichletbc(value, dofs, V) for value, dofs in zip((1.0, 0.0), ends, strict=True)]
    f = fem.Constant(sample.mesh, 0.0) if source is None else source
    sample.solve(a * dot(grad(u), grad(v)) * dx == f * v * dx, uh, bcs, options)
    right.x.array[ends[1]] = 1
    return uh, f * right * dx - a * dot(grad(uh), grad(right)) * dx


def jumping_flow(sample):
    uh, outflow = flow_through(sample, sample.coefficient("0.1 + 0.1*exp(W1) + 3*L"))
    return {"outflow": outflow, "solution": uh}


def own(function, dimension=2, cells=2, fields=FIELDS, samples=4, **estimate):
    table = estimate if "estimator" in estimate else {"estimator": "mc", "level": 1} | estimate
    return {
        "kind": "estimate",
        "seed": 3,
        "samples": samples,
        "domain": unit_box(dimension, cells),
        "fields": fields,
        "pde": {"python": function},
        "estimate": table,
    }


def converging(study, levels, reference_level, methods=("uniform",), reference="uniform"):
    table = {"levels": levels, "reference_level": reference_level, "reference": reference}
    return study | {"kind": "convergence", "convergence": table | {"methods": list(methods)}}
