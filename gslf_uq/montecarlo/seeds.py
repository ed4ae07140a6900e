"""Random streams that depend on nothing but the study's seed, the sample and a name."""

import hashlib

import numpy as np


def stream(seed: int, index: int, name: str) -> np.random.SeedSequence:
    """The seed of the random input `name` in sample `index`, independent of all others.

    Stored runs resume only as long as this mapping stays the same.
    """
    # NumPy concatenates integers of varying width, so (2**32, 0) and (0, 1, 0) would collide.
    digest = hashlib.sha256(f"{seed:d}/{index:d}/{name}".encode()).digest()
    return np.random.SeedSequence(np.frombuffer(digest, "<u4").astype(np.uint32))
