"""Moments and covariances where F has poles or heavy tails, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from gslf_uq import GSLF, BrownianMotion, GaussianField, Matern, Poisson
from gslf_uq.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
POISSON = Poisson(3)


def field(transform, process=POISSON, step=None, sigma=1.0, mean=0.0):
    W = GaussianField(Matern(nu=1.5, sigma=sigma, correlation_length=0.5), mean=mean)
    return GSLF(process, W, transform, step)


def law(*arguments, **keywords):
    return field(*arguments, **keywords).at([0])


def modulus(power, mean=0.0, sigma=1.0):
    """E |W|^power."""
    centred = (2 * sigma**2) ** (power / 2) * special.gamma((power + 1) / 2) / np.sqrt(np.pi)
    return centred * special.hyp1f1(-power / 2, 0.5, -((mean / sigma) ** 2) / 2)


@pytest.mark.parametrize(
    "transform",
    [
        "1/abs(w)",
        "1/abs(w - 30.1)",
        "1/abs(w^2 - 2)",
        "abs(tan(w))",
        "1/sqrt(1 - cos(w))",
        "where(w > 0.3, 1/(w - 0.3), 1)",
        "1000 + w^2 + 1e-6/abs(w - 1.1)",
        "(w - 0.1)^-20",
        "exp(1/abs(w))",
        "exp(1/(w - 0.4))",
        "exp(w^2)",
        "exp(w^2/2)",
        "exp(min(w, 0)^4/1e6)",
        lambda w: 1 / np.abs(w + 0.7),
    ],
)
def test_infinite_means(transform):
    assert law(transform).stats("mv") == (np.inf, np.inf)
    assert law(transform, step=0.1).moment(3) == np.inf


@pytest.mark.parametrize(
    ("power", "pole", "mean", "sigma"),
    [
        (0.5, 0, 0, 1),
        (0.99, 0.3, 0, 1),
        (0.6, 1000.1, 1000, 2),
        (0.7, 0, 0, 1e-6),
        (0.5, 0, 5, 1e4),
    ],
)
def test_integrable_poles(power, pole, mean, sigma):
    found = law(f"abs(w - {pole})^-{power}", mean=mean, sigma=sigma)
    assert found.mean() == pytest.approx(3 * modulus(-power, mean - pole, sigma), rel=1e-8)
    assert found.var() == found.std() == np.inf


def test_all_four_statistics_of_a_weak_pole():
    t1, t2, t3, t4 = (3**k * modulus(-0.24 * k) for k in range(1, 5))
    m1, m2, m3, m4 = t1, t2 + t1, t3 + 3 * t2 + t1, t4 + 6 * t3 + 7 * t2 + t1
    variance = m2 - m1**2
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3
    found = law("abs(w)^-0.24")
    assert found.stats("mvsk") == pytest.approx((m1, variance, skewness, kurtosis), rel=1e-8)
    assert (found.moment(4), found.moment(5)) == pytest.approx((m4, np.inf), rel=1e-8)


@pytest.mark.parametrize(
    ("transform", "mean"),
    [
        ("exp(w^2/4)", np.sqrt(2)),
        ("exp(3*w)", np.exp(4.5)),
        ("exp(w)/(1 + exp(w))", 0.5),
        ("where(w > 0.3, 1e6, 0)", 1e6 * stats.norm.sf(0.3)),
        (
            "min(1/abs(w), 1e8)",
            (2 * np.log(1e8) + 2 + np.log(2) - np.euler_gamma) / np.sqrt(2 * np.pi),
        ),
    ],
)
def test_large_values_are_not_infinite(transform, mean):
    assert law(transform).mean() == pytest.approx(3 * mean, rel=1e-7)


def test_a_stepped_pole():
    # E ⌊2/√|W|⌋ = Σ P(|W| ≤ 4/k²), with the tail of the sum as an integral.
    count = special.erf(4 / np.arange(1, 10**5) ** 2 / np.sqrt(2)).sum() + 4e-5 * np.sqrt(2 / np.pi)
    assert law("abs(w)^-0.5", step=0.5).mean() == pytest.approx(1.5 * count, rel=1e-7)


def test_each_point_of_an_array_has_its_own_answer():
    found = field("1/abs(w)", sigma=1e-200, mean="x").at([[0], [2]]).mean()
    assert found == pytest.approx([np.inf, 1.5])


def test_the_drift_decides_the_sign_and_whether_there_is_a_value():
    assert law("1/abs(w)", BrownianMotion(drift=-1)).mean() == -np.inf
    assert law("1/abs(w)", BrownianMotion()).stats("mv") == (0, np.inf)
    assert law("abs(w)^-0.5", BrownianMotion()).var() == pytest.approx(modulus(-0.5))
    with pytest.raises(InputError, match="order 1 has no value"):
        law("w^-2", BrownianMotion()).mean()
    with pytest.raises(InputError, match="no skewness"):
        law("abs(w)^-0.5").stats("s")


@pytest.mark.parametrize(
    "transform", ["exp(20*w)", "exp(0.48*w^2)", "where(w == 0, 1, 1/abs(w)/(1 + log(abs(w))^2))"]
)
def test_a_finite_mean_out_of_reach_is_refused(transform):
    with pytest.raises(InputError, match="Bound the transform"):
        law(transform).mean()


@pytest.mark.parametrize("power", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("distance", [0.01, 0.3])
def test_covariances_at_a_pole(power, distance):
    L = field(f"abs(w)^-{power}", BrownianMotion(drift=1, sigma=1e-8))
    rho = L.gaussian.covariance([0], [distance])
    exact = modulus(-power) ** 2 * (special.hyp2f1(power / 2, power / 2, 0.5, rho**2) - 1)
    assert L.covariance([0], [distance]) == pytest.approx(exact, rel=1e-7)
    variance = modulus(-2 * power) - modulus(-power) ** 2 if power < 0.5 else np.inf
    assert L.covariance([0], [0]) == pytest.approx(variance, rel=1e-7)


@pytest.mark.parametrize(
    ("transform", "step", "distance", "cause"),
    [
        ("1/abs(w)", None, 0.3, "infinite mean"),
        ("exp(0.3*w^2)", None, 0.3, "order 2"),
        ("abs(w)^-0.5", None, 1e-7, "too strongly correlated"),
        ("abs(w)^-0.5", 0.5, 0.3, "steps are too many"),
    ],
)
def test_covariances_that_are_refused(transform, step, distance, cause):
    with pytest.raises(InputError, match=cause):
        field(transform, step=step).covariance([0], [distance])
