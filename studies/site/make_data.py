"""Make up the data of the example `site`, from a hidden truth that is stated here.

python studies/site/make_data.py
"""

import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.stats import qmc

import gslf_uq
from gslf_uq.fields.seeds import Seeds
from gslf_uq.meshes.sample import Sites

HERE = Path(__file__).parent
SIZE, PIXEL = np.array([3000, 2000]), 100

# The truth is sample 0 of site.toml with this field and this recharge, on a mesh of 8 m.
TRUE_LN_K = {"covariance": "matern", "nu": 1.5, "sigma": 0.9, "correlation_length": 500, "mean": 3}
TRUE_RECHARGE, SEED, LEVEL = 6e-4, 2026, 5
BOREHOLES, LN_K_NOISE = 80, 0.2
GAUGES, HEAD_NOISE = 20, 0.1


def write_thickness() -> None:
    """An aquifer of 14 m, with a buried valley that is 12 m deeper."""
    east, north = np.meshgrid(*(np.arange(-PIXEL / 2, side + PIXEL, PIXEL) for side in SIZE))
    valley = 950 + 350 * np.sin((east - 1100) / 700)
    thickness = 14 + 12 * np.exp(-(((north - valley) / 400) ** 2))
    rows, columns = thickness.shape
    header = (
        f"ncols {columns}\nnrows {rows}\nxllcorner {-PIXEL}\nyllcorner {-PIXEL}\ncellsize {PIXEL}"
    )
    np.savetxt(HERE / "thickness.asc", thickness[::-1], "%.1f", header=header, comments="")


def write_table(name: str, header: str, prefix: str, places: np.ndarray, values: list[str]) -> None:
    rows = [
        f"{prefix}{k + 1:02},{east:.0f},{north:.0f},{value}"
        for k, ((east, north), value) in enumerate(zip(places, values, strict=True))
    ]
    (HERE / name).write_text("\n".join([header, *rows, ""]))


def main() -> None:
    write_thickness()
    rng = np.random.default_rng(SEED)
    holes = (rng.uniform(0.02, 0.98, (BOREHOLES, 2)) * SIZE).round()
    gauges = ((0.04 + 0.92 * qmc.Halton(2, scramble=False).random(GAUGES + 1)[1:]) * SIZE).round()

    study = tomllib.loads((HERE.parent / "site.toml").read_text("utf-8"))
    thickness = study["fields"]["thickness"] | {"file": HERE / "thickness.asc"}
    study |= {"seed": SEED, "fields": {"lnK": TRUE_LN_K, "thickness": thickness}}
    study["pde"]["source"] = TRUE_RECHARGE
    study["quantities"] |= {f"h{k}": {"point": at} for k, at in enumerate(gauges.tolist())}
    # The shipped data come from the random streams of stored format-1 runs.
    with mock.patch("gslf_uq.compat.stored_runs.seeding", lambda _: Seeds):
        model = gslf_uq.load(study)
    truth = model.equation.measure(model.solve(0, LEVEL))

    ln_k = model.realisation(0).values("lnK", Sites(holes.T.copy(), np.zeros(BOREHOLES, int)))
    tested = np.exp(rng.normal(ln_k, LN_K_NOISE))
    write_table(
        "boreholes.csv", "made-up hole,east,north,K m/d", "B", holes, [f"{k:.3g}" for k in tested]
    )
    heads = rng.normal([truth[f"h{k}"] for k in range(GAUGES)], HEAD_NOISE)
    write_table(
        "heads.csv", "made-up gauge,east,north,head", "G", gauges, [f"{h:.2f}" for h in heads]
    )
    end = "the well" if truth["arrival_town"] else "the river"
    print(f"In truth, the spill reaches {end} after {truth['arrival'] / 365.25:.1f} years.")


if __name__ == "__main__":
    main()
