import dolfinx
import numpy as np
import pytest
import ufl
from cases import integral
from mpi4py import MPI

from gslf_uq import Coefficient, InputError


@pytest.fixture
def mesh():
    return dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)


# ∫x² = 1/3. On these triangles the midpoint rule is short by h²/18, the vertex rule over by h²/6.
@pytest.mark.parametrize(
    ("space", "expected"),
    [("DG0", 1 / 3 - 1 / 288), ("P1", 1 / 3 + 1 / 96), ("quadrature", 1 / 3)],
)
def test_one_form_serves_one_sample_after_another(mesh, space, expected):
    a = Coefficient(mesh, space)
    form = dolfinx.fem.form(a * ufl.dx)
    a.assign(lambda x: x[0] ** 2)
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(expected)
    a.assign(lambda x: 2.0)
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(2)


def test_a_higher_quadrature_degree_is_used(mesh):
    a = Coefficient(mesh, "quadrature", degree=6)
    a.assign(lambda x: x[1] ** 6)
    assert integral(a * ufl.dx) == pytest.approx(1 / 7, abs=1e-14)


def test_bad_input_is_named(mesh):
    with pytest.raises(InputError, match="Did you mean 'DG0'"):
        Coefficient(mesh, "DG1")
    with pytest.raises(InputError, match="not finite at"):
        Coefficient(mesh).assign(lambda x: np.where(x[0] < 0.5, np.nan, 1))
