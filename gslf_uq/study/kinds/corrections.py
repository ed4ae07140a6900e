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
    "reaction": "the reaction is too narrow for a fixed rule, and is integrated adaptively",
    "conductance": "a conductance is too narrow for a fixed rule, and is integrated adaptively",
    "formulas": "fitted meshes follow the jumps in its formulas",
    "grids": "coarse levels keep a field's grid as fine as their stretched cells",
    "fields": "a field's default resolution is too coarse for the accuracy asked",
    "method": "uniform meshes miss its thin features, so fitted ones are used",
    CUTS: "fitted meshes are cut only where a jump is used",
}


def corrections_of(
    stored: Mapping[str, Any] | None, identity: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Those of a stored run, if there is one and it is of the same study."""
    same = json.loads(json.dumps(identity)) | {KEY: None}
    return stored.get(KEY, {}) if stored is not None and {**stored, KEY: None} == same else None


def refuse_to_mix(folder: Path, stored: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Refuse a folder that holds the same study under other corrections."""
    old, new = corrections_of(stored, identity), identity.get(KEY, {})
    if old is not None and old != new:
        changed = (key for key in old | new if old.get(key) != new.get(key))
        raise InputError(
            f"{folder} holds samples of this study that were computed in another way. Now "
            f"{'; '.join(_REASONS.get(key, key) for key in changed)}. The two kinds cannot be "
            "mixed, so go on in another output folder. The old samples are kept, and "
            "`gslf-uq report` still reads them."
        )
