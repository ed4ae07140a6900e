"""Run the probe that the argument names, print its finding in one line, and exit with 0 or 1."""

import os
import resource
import sys

from gslf_uq.cli.doctor.probes import CHECKS
from gslf_uq.environment import STACK_CURE

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
with os.fdopen(os.dup(1), "w", encoding="utf-8", errors="replace") as answer:
    os.dup2(2, 1)  # what the libraries print must not mix with the answer
    try:
        print({each.probe.__name__: each.probe for each in CHECKS}[sys.argv[1]](), file=answer)
    except Exception as error:
        cause = str(error).removesuffix(f". {STACK_CURE}").partition("\n")[0]
        print(cause or type(error).__name__, file=answer)
        sys.exit(1)
