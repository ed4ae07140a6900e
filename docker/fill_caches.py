"""Compile the forms and kernels while the image is built, so that a container starts at once."""

from typing import get_args

import matplotlib.font_manager  # noqa: F401  (importing it lists the fonts)

from gslf_uq.choices import Method
from gslf_uq.flow.forms import compile_forms
from gslf_uq.flow.warmup import warm_up

for dimension in (1, 2, 3):
    compile_forms(dimension)
    warm_up(dimension, get_args(Method), True)
