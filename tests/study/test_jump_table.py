"""The study tables of GSLFs and level-set fields."""

import pytest
from pydantic import ValidationError

import gslf_uq as gu
from gslf_uq.study.file.jump_table import GSLFTable, LevelSetTable

W = gu.GaussianField(gu.Matern(nu=1.5, sigma=1, correlation_length=0.5))


def table(levy, transform="abs(w)", **more):
    return GSLFTable(levy=levy, gaussian="W", transform=transform, **more)


def compound(**jumps):
    return {"process": "compound_poisson", "intensity": 2, "jumps": jumps}


@pytest.mark.parametrize(
    ("levy", "process", "step"),
    [
        ({"process": "Poisson", "intensity": 4}, gu.Poisson(4), None),
        ({"process": "poisson", "intensity": 4, "step": 0.1}, gu.Poisson(4), 0.1),
        ({"process": "GAMMA", "shape": 2, "rate": 4}, gu.Gamma(2, 4), 1e-3),
        ({"process": "NIG", "alpha": 2, "beta": 1, "delta": 1, "step": 1}, gu.NIG(2, 1, 1), 1),
        ({"process": "Inverse Gaussian", "delta": 1, "gamma": 2}, gu.InverseGaussian(1, 2), 1e-3),
        ({"process": "variance-gamma", "sigma": 1, "nu": 2}, gu.VarianceGamma(1, 2), 1e-3),
        ({"process": "brownian", "drift": 1}, gu.BrownianMotion(1, 1), 1e-3),
        (compound(law="Normal", sigma=3), gu.CompoundPoisson(2, gu.NormalJumps(0, 3)), None),
        (compound(law="exponential", rate=3), gu.CompoundPoisson(2, gu.GammaJumps(1, 3)), None),
        (compound(law="discrete", values=[1]), gu.CompoundPoisson(2, gu.DiscreteJumps([1])), None),
        (gu.Gamma(2, 4), gu.Gamma(2, 4), 1e-3),
        ({"process": gu.Gamma(2, 4), "step": 0.5}, gu.Gamma(2, 4), 0.5),
    ],
)
def test_every_process_can_be_named(levy, process, step):
    read = table(levy)
    field = read.field(W, {})
    assert (field.levy, field.step, read.interface_budget) == (process, step, 16)
    assert read.levy["step"] == step


@pytest.mark.parametrize(
    ("levy", "more", "message"),
    [
        ({"process": "poison", "intensity": 1}, {}, "Did you mean 'poisson'"),
        ({"process": "poisson", "intensty": 1}, {}, "Did you mean 'intensity'"),
        ({"process": "gamma", "shape": 1}, {}, "needs the key 'rate'"),
        ({"process": "poisson", "intensity": True}, {}, "intensity must be"),
        ({"process": "poisson", "intensity": 1, "step": 0}, {}, "step must be positive"),
        ({"process": 3}, {}, "unknown process"),
        ({"process": gu.Poisson(1), "intensity": 2}, {}, "unknown key"),
        ("poisson", {}, "table with the key 'process'"),
        (compound(law="norml"), {}, "Did you mean 'normal'"),
        (compound(rate=1), {}, "key 'law'"),
        (gu.Poisson(1), {"transform": "w"}, "never be negative"),
        (gu.Poisson(1), {"interface_budget": -1}, "interface_budget"),
    ],
)
def test_mistakes_are_named(levy, more, message):
    with pytest.raises(ValidationError, match=message):
        table(levy, **more)


def test_level_set():
    read = LevelSetTable(gaussian="W", levels=[0, 1.5], values=[1, 10, 100])
    assert read.field(W, {}).profile(0)([-1, 1, 2]).tolist() == [1, 10, 100]
    assert read.interface_budget == 2
    with pytest.raises(ValidationError, match="one entry more"):
        LevelSetTable(gaussian="W", levels=[0], values=[1])
