"""Where the samples of a study differ from those that its file alone would give.

The audit may sharpen a rule, refine a field or choose a method. Such corrections are part of a run
folder's identity, so records from before and after one are never mixed.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError

KEY = "corrections"
CUTS = "cuts"
_REASONS = {
    "source": "the source is too narrow for a fixed rule, and is integrated adaptively",
    "boundary": "the Neumann data are too narrow for a fixed rule, and are integrated adaptively",
    "formulas": "fitted meshes follow the jumps in its formulas",
    "grids": "coarse levels keep a field's grid as fine as their stretched cells",
    "fields": "a field's default resolution is too coarse for the accuracy asked",
    "method": "uniform meshes miss its thin features, so fitted ones are used",
    "meshes": "its stretched cells are refined so that they keep their shape",
    CUTS: "fitted meshes are cut only where a jump is used",
}


def refuse_to_mix(folder: Path, stored: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Refuse a folder that holds the same study under other corrections."""
    wanted = json.loads(json.dumps(identity))
    old, new = stored.get(KEY, {}), wanted.get(KEY, {})
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    if changed and _without_corrections(stored) == _without_corrections(wanted):
        reasons = "; ".join(_REASONS.get(key, key) for key in changed)
        raise InputError(
            f"{folder} holds samples of this study that were computed in another way. Now {reasons}. "
            "The two kinds cannot be mixed, so go on in another output folder. The old samples are "
            "kept, and `gslf-uq report` still reads them."
        )


def _without_corrections(identity: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in identity.items() if key != KEY}
