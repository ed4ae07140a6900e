"""RMSE, rates and the reference's own error, from the records of a convergence study.

A record has the keys METHOD/LEVEL/squared_error, cells, dofs and seconds.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.statistics import Estimate, convergence_rate, rmse

type Columns = Mapping[str, Floats]

#: A reference's squared distances to the levels beneath it, which tell its own error.
GAP_KEYS = ("reference/gap1", "reference/gap2", "reference/gap3")
_TAIL_LEVELS = 3
# Beyond this share of the finest error, the reference moves that error by 5% and more.
_NOTABLE_SHARE = 0.3


def method_errors(columns: Columns, method: str, count: int, metadata: Any) -> dict[str, Any]:
    """The RMSE of each level of one method, and its rates, as results.json has them."""
    names, dimension = [f"{method}/{level + 1}" for level in range(count)], metadata["dimension"]
    squares = np.column_stack([columns[f"{name}/squared_error"] for name in names])
    cells = np.column_stack([columns[f"{name}/cells"] for name in names])
    levels = []
    for k, name in enumerate(names):
        error, interval = _certain(rmse(squares[:, k]), metadata)
        h = metadata["h"] * (metadata["cells"] / cells[:, k].mean()) ** (1 / dimension)
        sizes = {**mean_sizes(columns, name), "h": h, "level_h": metadata["h"] / 2**k}
        levels.append({"level": k + 1, **sizes, "rmse": error, "rmse_ci": interval})
    # Cutting adds most to the coarse levels, so the slope against the cells is no power of h.
    uncut_cells = np.exp2(dimension * np.arange(count))
    result: dict[str, Any] = {}
    for key, part in (("rate", np.s_[:, :]), ("tail_rate", np.s_[:, -_TAIL_LEVELS:])):
        for name, counts in ((key, cells), (f"{key}_h", uncut_cells[None])):
            rate = convergence_rate(squares[part], counts[part], dimension)
            result[name], result[f"{name}_ci"] = _certain(rate, metadata)
    return result | {"levels": levels}


def mean_sizes(columns: Columns, name: str) -> dict[str, float]:
    """The mean cells, unknowns and seconds of one method and level."""
    return {key: float(columns[f"{name}/{key}"].mean()) for key in ("cells", "dofs", "seconds")}


def _certain(estimate: Estimate, metadata: Any) -> Estimate:
    """The estimate with an interval of no width, if nothing is random."""
    value = estimate.value
    return Estimate(value, (value, value)) if metadata["deterministic"] and value else estimate


def reference_error(columns: Columns) -> float:
    """Extrapolate from the reference's distances d₁, d₂ and d₃ to the levels beneath it.

    If the error e falls by q a level, dₖ² = e² (q²ᵏ + b). For Galerkin solutions on nested meshes
    b = −1. A jump sampled at midpoints errs afresh on each level, which raises b towards 1.
    """
    squares = [columns[key].mean() for key in GAP_KEYS if key in columns]
    steps = np.diff(squares)
    q_squared = 2.0
    if len(steps) == 2:
        q_squared = np.clip(steps[1] / steps[0] if steps[0] > 0 else 0, 2**0.5, 4)
    least, most = squares[0] / (q_squared + 1), squares[0] / (q_squared - 1)
    square = steps[0] / (q_squared * (q_squared - 1)) if len(steps) else most
    return math.sqrt(np.clip(square, least, most))


def reference_notes(error: float, kind: str, methods: Mapping[str, Any]) -> list[str]:
    """A warning, if the reference's own error is large enough to bend a rate."""
    finest = {name: method["levels"][-1]["rmse"] for name, method in methods.items()}
    shares = [
        f"{error / value:.0%} of the finest {name} error"
        for name, value in finest.items()
        if value and error > _NOTABLE_SHARE * value
    ]
    if not shares:
        return []
    fitting = ', and so does reference = "fitted" where the coefficient jumps'
    return [
        f"The reference's own error is about {error:.2g}, which is {' and '.join(shares)}. That is "
        "enough to bend the rate. A higher reference_level reduces it"
        f"{fitting if kind == 'uniform' else ''}."
    ]
