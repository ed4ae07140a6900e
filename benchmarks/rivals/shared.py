"""What the contenders share: the samples of studies/mixed.toml, the clock, and the sample loop."""

import argparse
import json
import resource
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np

from gslf_uq.fields import GSLF, GaussianField, Poisson, SquaredExponential
from gslf_uq.fields.seeds import DigestSeeds
from gslf_uq.montecarlo.running.process import keep_freed_memory
from gslf_uq.montecarlo.seeds import entropy

SEED = 1
SOURCE = 10.0
LEFT, RIGHT = 0.1, 0.3
FRACTION = 0.5
METHODS = ("uniform", "adaptive")

seconds_by_stage = Counter()


def squares_per_side(level):
    return 4 * 2 ** (level - 1)


def cell_count(level):
    return 2 * squares_per_side(level) ** 2


class RandomCoefficient:
    """a = 0.1 + 0.1 exp(W1) + |L|, drawn as the product draws it."""

    def __init__(self):
        gaussian = GaussianField(SquaredExponential(0.5, 1.0))
        self._sampler = gaussian.sampler([[0, 0], [1, 1]], grid_step=0.005)
        self._jumps = GSLF(Poisson(3), gaussian, "min(abs(w), 30)")
        self.locate = self._sampler.locate

    def draw(self, index):
        """Sample `index`, as a function of points shaped (2 or 3, n) or prepared by `locate`."""
        with stage("coefficient"):
            *seeds, own = (DigestSeeds(entropy(SEED, [index], name)) for name in ("W1", "W2", "L"))
            w1, w2 = (self._sampler.draw_batch(each)[0] for each in seeds)
            profile = self._jumps.profiles(own).profile(0)
        return lambda x: 0.1 + 0.1 * np.exp(w1(x)) + np.abs(profile(w2(x)))


@contextmanager
def stage(name):
    """Book the time to `name`, less that of the stages inside."""
    start, booked = time.process_time(), seconds_by_stage.total()
    yield
    seconds_by_stage[name] += time.process_time() - start - (seconds_by_stage.total() - booked)


def add_sizes(parser):
    parser.add_argument("--levels", type=int, default=5)
    parser.add_argument("--reference-level", type=int, default=8)


def main(make_study, parser=None):
    """Time a study and print the result as one line of JSON.

    `make_study(options)` returns an object with a `version` and a method `record(index)`.
    Sample 0 is the warm-up. Times are processor time, and the set-up includes the imports.
    """
    parser = parser or argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=1)
    add_sizes(parser)
    options = parser.parse_args()
    keep_freed_memory()
    study = make_study(options)
    set_up = time.process_time()
    records = []
    for index in range(options.samples + 1):
        seconds_by_stage.clear()
        start = time.process_time()
        record = study.record(index)
        records.append(
            record | {"seconds": time.process_time() - start, "stages": dict(seconds_by_stage)}
        )
    result = {
        "version": study.version,
        "set_up": set_up,
        "warm_up": records[0],
        "samples": records[1:],
        "peak_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
    }
    print(json.dumps(result, default=float))
