"""Time the laws and profiles of a GSLF, on one thread. Prints a Markdown table.

Each repeat builds its field anew, so the laws include the analysis of the transform. The
baseline is SciPy's adaptive quadrature of the paper's formula, asked for the same 1e-6.
"""

import time

import numpy as np
from scipy import integrate, special
from threadpoolctl import threadpool_limits

from gslf_uq import GSLF, NIG, Gamma, GaussianField, Poisson, SquaredExponential

SIGMA, P, Q = 2, (0.2, 1.5), (0.9, 0.8)
W = GaussianField(SquaredExponential(sigma=SIGMA, correlation_length=1))
X = np.linspace(0.003, 3, 1000)
GAMMA = Gamma(4, 1.5)


def seconds(task, repeats=7):
    spent = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        spent.append(time.perf_counter() - start)
    return np.median(spent)


def covariance(step=None):
    return GSLF(GAMMA, W, "abs(w)", step).covariance(P, Q)


def density(process=GAMMA, transform="abs(w)", step=None, method="auto"):
    return GSLF(process, W, transform, step).at(P, method).pdf(X)


def covariance_by_scipy():
    rho, mean, variance = W.covariance(P, Q) / SIGMA**2, GAMMA.cumulant(1), GAMMA.cumulant(2)
    spread = np.sqrt(1 - rho**2)

    def integrand(y, z):
        s, t = SIGMA * abs(z), SIGMA * abs(rho * z + spread * y)
        return (variance * min(s, t) + mean**2 * s * t) * np.exp(-(y**2 + z**2) / 2) / (2 * np.pi)

    product = integrate.dblquad(integrand, -8, 8, -8, 8, epsabs=1e-6, epsrel=0)[0]
    return product - 2 / np.pi * (mean * SIGMA) ** 2


def density_by_scipy():
    def integrand(z, x):
        shape, scaled = GAMMA.shape * SIGMA * z, GAMMA.rate * x
        power = (shape - 1) * np.log(scaled) - scaled - special.gammaln(shape) - z**2 / 2
        return GAMMA.rate * np.sqrt(2 / np.pi) * np.exp(power)

    return [integrate.quad(integrand, 0, 8, (x,), epsabs=1e-6, epsrel=0)[0] for x in X]


def main():
    w = 3 * np.sin(np.linspace(0, 3000, 500_000))
    poisson = GSLF(Poisson(4), W, "min(abs(w), 30)")
    gamma, nig = (GSLF(process, W, "abs(w)", 1e-3) for process in (GAMMA, NIG(2, 1, 1)))
    tasks = {
        "One covariance value": (covariance, covariance_by_scipy),
        "The same, step 0.01": (lambda: covariance(0.01), None),
        "The same, step 0.001": (lambda: covariance(1e-3), None),
        "The same, step 1e-7": (lambda: covariance(1e-7), None),
        "Gamma density on 1,000 points": (density, density_by_scipy),
        "The same by Fourier inversion": (lambda: density(method="fourier"), None),
        "The same, step 1e-7, inverted": (lambda: density(step=1e-7, method="fourier"), None),
        "NIG density on 1,000 points": (lambda: density(NIG(2, 1, 1)), None),
        "Poisson profile and interfaces": (lambda: poisson.profile(1).interfaces(-1, 1.5), None),
        "Poisson profile at 500,000 values": (lambda: poisson.profile(1)(w), None),
        "Gamma, step 0.001, at 500,000 values": (lambda: gamma.profile(1)(w), None),
        "NIG, step 0.001, at 500,000 values": (lambda: nig.profile(1)(w), None),
    }
    print("| Task | ms | SciPy quadrature, ms | Ratio | Difference |\n|---|---|---|---|---|")
    for name, (task, baseline) in tasks.items():
        own, compared = seconds(task), " | | "
        if baseline:
            other, difference = seconds(baseline, 3), np.abs(task() - baseline()).max()
            compared = f"{1e3 * other:.0f} | {other / own:.0f} | {difference:.0e}"
        print(f"| {name} | {1e3 * own:.3g} | {compared} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
