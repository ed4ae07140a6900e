"""Random streams that depend on nothing but the study's seed, the sample and a name."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


def stream(seed: int, index: int, name: str) -> np.random.SeedSequence:
    """The seed of one random input of one sample, independent of all others.

    Stored runs resume only as long as this mapping stays the same.

    Args:
        seed: The study's seed.
        index: The sample.
        name: The input, such as a field.

    Returns:
        A seed for `np.random.default_rng`.
    """
    return np.random.SeedSequence(entropy(seed, [index], name)[0])


def entropy(seed: int, indices: Iterable[int], name: str) -> NDArray[np.uint32]:
    """The entropy of the streams of some samples, as a row for each."""
    # NumPy concatenates integers of varying width, so (2**32, 0) and (0, 1, 0) would collide.
    texts = (f"{seed:d}/{index:d}/{name}".encode() for index in indices)
    digests = b"".join(hashlib.sha256(text).digest() for text in texts)
    return np.frombuffer(digests, "<u4").astype(np.uint32).reshape(-1, 8)
