"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
import numpy.typing as npt

type Floats = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.signedinteger[Any]]
type Mask = npt.NDArray[np.bool_]
