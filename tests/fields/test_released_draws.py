"""A sampler's `draw(seed)` keeps the values that it had in the first releases."""

import numpy as np
import pytest

from gslf_uq import fields as f

BOX = [[0, 0], [1, 1]]
HOLES = [[0.2, 0.3], [0.7, 0.4], [0.5, 0.9]]
POINTS = np.array([[0.21, 0.83], [0.31, 0.6]])  # the first is in the cone of a hole
ROUGH = f.GaussianField(f.Matern(1.5, 1, 0.4), mean="x")
SMOOTH = f.GaussianField(f.SquaredExponential(1, 0.5))
SERIES = f.GaussianField(f.SineBasis(10, 0.2, 1.5))
GRID = {"grid_step": 1 / 8}

GAUSSIANS = {
    "circulant": (ROUGH, GRID),
    "low_rank": (SMOOTH, GRID),
    "computed series": (ROUGH, GRID | {"terms": 20}),
    "given series": (SERIES, {"terms": 20}),
}
PROCESSES = {
    "Poisson": f.Poisson(90),
    "normal jumps": f.CompoundPoisson(9, f.NormalJumps(1, 2)),
    "Gamma jumps": f.CompoundPoisson(9, f.GammaJumps(0.5, 2)),
    "discrete jumps": f.CompoundPoisson(9, f.DiscreteJumps([-1, 3])),
    "Gamma": f.Gamma(3, 2),
    "variance Gamma": f.VarianceGamma(1, 0.5, 0.4),
    "inverse Gaussian": f.InverseGaussian(1, 2),
    "NIG": f.NIG(3, 1, 2),
    "Brownian": f.BrownianMotion(1, 2),
}
JUMPING = {
    "level set": (f.LevelSetField(SMOOTH, [0, 1], [1, 2, 3]), [1, 3, 2]),
    "counts": (f.GSLF(f.Poisson(3), SMOOTH, "abs(w)"), [1, 4, 2]),
    "stepped Gamma": (f.GSLF(f.Gamma(3, 2), SMOOTH, "1 + abs(w)", step=0.01), [1, 3, 2]),
}


def drawn(name):
    kind = name.removeprefix("conditioned ")
    if kind in PROCESSES:
        return f.GSLF(PROCESSES[kind], SMOOTH, "1 + abs(w)").sampler(BOX, **GRID).draw(7)(POINTS)
    if kind in GAUSSIANS:
        field, options = GAUSSIANS[kind]
        if kind != name:
            field = field.conditioned(HOLES, [0.4, -0.2, 0.1], [0, 0.1, 0])
        return field.sampler(BOX, **options).draw(7)(POINTS)
    field, values = JUMPING[kind]
    if kind != name:
        field = field.conditioned(HOLES, values, particles=1024, seed=1)
    path = field.sampler(BOX, **GRID).draw(7)
    return path(POINTS) + path.gaussian(POINTS)


RELEASED = {
    "Poisson": [222, 175],
    "normal jumps": [24.99261028, 17.34816767],
    "Gamma jumps": [4.400130244, 3.526444752],
    "discrete jumps": [35, 23],
    "Gamma": [4.609304991, 3.999316194],
    "variance Gamma": [3.278046423, 2.996780196],
    "inverse Gaussian": [1.370864912, 1.27920173],
    "NIG": [-1.05772694, -1.065831798],
    "Brownian": [-2.559568593, -1.146584931],
    "circulant": [1.787284074, 1.013625988],
    "low_rank": [0.8094581651, -0.9117804048],
    "computed series": [-0.9279628773, 1.524764781],
    "given series": [1.003890686, 0.6056280185],
    "level set": [-0.4099872903, 2.994928286],
    "counts": [2.59001271, 3.994928286],
    "stepped Gamma": [3.199317701, 4.99424448],
    "conditioned circulant": [0.4389329899, 0.9485342629],
    "conditioned low_rank": [0.3879277088, -0.2567391413],
    "conditioned computed series": [0.3686480319, 0.4991774918],
    "conditioned given series": [0.4123035568, 0.2716657796],
    "conditioned level set": [0.3145176086, 5.302338833],
    "conditioned counts": [0.2983566627, 1.189099084],
    "conditioned stepped Gamma": [0.5670515915, 0.8112165403],
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_seed_draws_the_released_values(name):
    assert drawn(name) == pytest.approx(RELEASED[name], abs=1e-6)
