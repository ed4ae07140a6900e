"""Heads written 1.375 may be 1375, and their noise tells which."""

import pytest

from gslf_uq.errors import InputError
from gslf_uq.fem.meshes.domain import Domain
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.model.observations import read_observations
