"""The named alternatives that a study file and the finite element layer share."""

from typing import Literal

Space = Literal["DG0", "P1", "quadrature"]
Estimator = Literal["residual", "weighted"]
Norm = Literal["H1", "L2", "energy"]
Marking = Literal["maximum", "doerfler"]
Method = Literal["uniform", "adaptive", "fitted", "fitted-adaptive"]


def is_adaptive(method: Method) -> bool:
    return method in ("adaptive", "fitted-adaptive")


def is_fitted(method: Method) -> bool:
    return method in ("fitted", "fitted-adaptive")


#: The estimators that choose their own levels and counts, and those that take Sobol points.
MULTILEVEL, SCRAMBLED = ("mlmc", "mlqmc"), ("qmc", "mlqmc")
