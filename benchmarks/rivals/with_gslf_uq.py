"""The convergence study of studies/mixed.toml in gslf-uq, sampled as `gslf-uq run` samples it."""

from importlib.metadata import version
from pathlib import Path

import shared

from gslf_uq.study import runner
from gslf_uq.study.file.reading import read_study

STUDY = Path(__file__).parents[2] / "studies" / "mixed.toml"


class Study:
    def __init__(self, options):
        sizes = {
            "convergence.levels": options.levels,
            "convergence.reference_level": options.reference_level,
        }
        plan = runner.make_plan(read_study(STUDY, sizes))
        runner.compile_for(plan)
        self.record = plan.record
        self.version = version("gslf-uq")


if __name__ == "__main__":
    shared.main(Study)
