"""Travel times that have no value get no interval, and their neighbours keep theirs."""

import numpy as np
import pytest
from cases import LEFT_TO_RIGHT, deterministic, estimate, run, unaudited

from gslf_uq import InputError
from gslf_uq.study.audit.starts import audit_starts

DRAINS = {"left": {"dirichlet": 0}, "right": {"dirichlet": 0}}
RECHARGE = {"pde": {"coefficient": 1, "source": 2}, "boundary": DRAINS}
# The head is x (1.13 − x), with its divide at 0.565.
LOPSIDED = RECHARGE | {"boundary": DRAINS | {"right": {"dirichlet": 0.13}}}
WALL = RECHARGE | {"boundary": {"right": {"dirichlet": 0}}}
MOUND = RECHARGE | {"boundary": {"all": {"dirichlet": 0}}}
SADDLE = {"boundary": {"all": {"dirichlet": "(x - 0.43)*(y - 0.37)"}}}
INJECTOR = {"wells": {"w": {"at": [0.6, 0.5], "rate": -0.5}}}
PUMP = {"wells": {"w": {"at": [0.6, 0.5], "rate": 0.5}}}
LAYERS = {"pde": {"coefficient": "where(y < 0.4, 1, 5)"}, "boundary": LEFT_TO_RIGHT}
NUMBER = {"fields": {"r": {"distribution": "uniform", "low": 0.1, "high": 0.3}}}


def from_start(start, tables, **table):
    quantities = {"t": {"travel_time": start, "porosity": 0.2}}
    return estimate(deterministic(len(start), 3, **tables), quantities, **table)


@pytest.mark.parametrize(
    ("tables", "on", "near", "cause"),
    [
        (RECHARGE, [0.5, 0.3], [0.503, 0.3], "divide"),
        (LOPSIDED, [0.565, 0.3], [0.562, 0.3], "divide"),
        (LOPSIDED, [0.565], [0.5651], "divide"),
        (WALL, [0, 0.3], [0.3, 0], "divide"),
        (MOUND, [0.5, 0.5], [0.51, 0.5], "divide"),
        (SADDLE, [0.63, 0.57], [0.63, 0.56], "stagnation"),
        (INJECTOR, [0.1, 0.5], [0.1, 0.51], "stagnation"),
        (INJECTOR, [0.6, 0.5], [0.61, 0.51], "injecting well 'w'"),
        (LAYERS, [0.2, 0.4], [0.2, 0.40001], "edge of a layer"),
        (
            RECHARGE | NUMBER | {"pde": {"coefficient": 1, "source": "r"}},
            [0.5],
            [0.501],
            "divide",
        ),
    ],
)
def test_only_the_start_on_a_discontinuity_is_doubted(tables, on, near, cause):
    (doubt,) = audit_starts(unaudited(from_start(on, tables)))
    assert cause in doubt.cause and {"t", "t_never"} <= {*doubt.quantities}
    assert not [*audit_starts(unaudited(from_start(near, tables)))]


@pytest.mark.parametrize(
    ("tables", "start"),
    [
        (PUMP, [0.6, 0.5]),
        (PUMP, [0.1, 0.5]),
        ({}, [0, 0]),
        ({}, [1, 0.5]),
        # The divide moves from 0.55 to 0.65, and the logarithm of its distance has a mean.
        (RECHARGE | NUMBER | {"boundary": DRAINS | {"right": {"dirichlet": "r"}}}, [0.6]),
    ],
)
def test_other_special_starts_are_well_posed(tables, start):
    assert not [*audit_starts(unaudited(from_start(start, tables)))]


@pytest.mark.parametrize("table", [{}, {"estimator": "mlmc", "target": "t", "tolerance": 0.01}])
def test_a_time_from_a_divide_gets_a_reason_and_no_interval(tmp_path, table):
    study = from_start([0.565, 0.3], LOPSIDED, **table)
    study["quantities"] |= {"years": {"formula": "t / 365"}, "head": {"point": [1 / 3, 1 / 3]}}
    results = run(study, tmp_path)
    found = results["quantities"]
    assert found["t"]["ci"] is found["years"]["ci"] is None and found["head"]["ci"]
    assert not results["converged"] and "water divide" in results["notes"][0]


def test_a_time_from_beside_a_divide_has_its_interval(tmp_path):
    table = {"estimator": "mlmc", "target": "t", "relative_tolerance": 0.02}
    results = run(from_start([0.57], LOPSIDED, **table), tmp_path)
    low, high = results["quantities"]["t"]["ci"]
    assert results["converged"] and low <= 0.1 * np.log(0.435 / 0.005) <= high


def test_a_start_may_lie_on_an_oblique_boundary(tmp_path):
    (tmp_path / "wedge.geo").write_text(
        """
        Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.3}; Point(3) = {1, 3, 0, 0.3};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};
        Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
        """
    )
    tables = {"domain": {"mesh": tmp_path / "wedge.geo"}, "boundary": {"all": {"dirichlet": "-x"}}}
    # The boundary is at x = 1/3, so this start is just outside.
    results = run(from_start([0.333, 1], tables), tmp_path / "out")
    assert results["converged"]
    assert results["quantities"]["t"]["mean"] == pytest.approx(0.2 * 2 / 3, rel=1e-3)
    with pytest.raises(InputError, match="outside the domain"):
        unaudited(from_start([0.32, 1], tables))
