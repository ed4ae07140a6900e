import numpy as np
import pytest

from gslf_uq.output.streamlines import find_inflow, trace_streamlines


def layered(x):
    """Flow along x, three times as fast in the upper half."""
    return np.outer(np.where(x[:, -1] > 0.5, 3.0, 1.0), np.eye(x.shape[1])[0])


@pytest.mark.parametrize("dimension", [2, 3])
def test_lines_share_the_inflow_and_cross_the_domain(box, dimension):
    flux = {"darcy_flux": lambda x: 1e-13 * layered(x)}
    snapshot = box(dimension, 8, on_cells=flux, scale=50, shift=5e6)
    lines = [(line - 5e6) / 50 for line in trace_streamlines(snapshot, 32)]
    starts, ends = (np.array([line[index] for line in lines]) for index in (0, -1))
    assert len(lines) == 32
    assert abs((starts[:, -1] > 0.5).sum() - 24) <= 1
    assert starts[:, 0].max() < 0.01 and ends[:, 0].min() > 0.99
    assert np.allclose(starts[:, 1:], ends[:, 1:], atol=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_inflow_is_the_flux_through_the_inlet(box, dimension):
    inflow = find_inflow(box(dimension, 4, on_cells={"darcy_flux": layered}))
    assert inflow.rates.sum() == pytest.approx(2)
    assert not inflow.mostly_from_source


def test_a_source_spreads_its_seeds_over_the_domain(box):
    inflow = find_inflow(box(2, 16, on_cells={"darcy_flux": lambda x: x - 0.5}))
    assert inflow.rates.sum() == pytest.approx(2)  # the divergence
    quarters, *_ = np.histogram2d(*inflow.seeds(16).T, bins=2, range=[[0, 1], [0, 1]])
    assert (quarters == 4).all()


def test_lines_follow_the_hyperbolas_of_flow_in_a_corner(box):
    lines = trace_streamlines(box(2, 32, on_cells={"darcy_flux": lambda x: x * [1, -1]}), 10)
    assert sorted(line[0, 0] for line in lines) == pytest.approx(np.arange(0.05, 1, 0.1), abs=0.02)
    for line in lines:
        assert np.ptp(line.prod(axis=1)) < 0.01
        assert line[-1, 0] > 0.99


def test_still_water_has_no_lines(box):
    assert trace_streamlines(box(2, 2, on_cells={"darcy_flux": np.zeros_like}), 8) == []
