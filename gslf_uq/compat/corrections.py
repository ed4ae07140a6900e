"""Keeping the samples of releases apart from those that a later correction has changed.

The audit may sharpen a rule, refine a field or choose a method. Such corrections are part of a run
folder's identity, and so are marks for the studies that a release sampled otherwise.
"""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError

KEY = "corrections"
_REASONS = {
    "source": "the source is too narrow for a fixed rule, and is integrated adaptively",
    "boundary": "the Neumann data are too narrow for a fixed rule, and are integrated adaptively",
    "reaction": "the reaction is too narrow for a fixed rule, and is integrated adaptively",
    "conductance": "a conductance is too narrow for a fixed rule, and is integrated adaptively",
    "formulas": "fitted meshes follow the jumps in its formulas",
    "grids": "coarse levels keep a field's grid as fine as their stretched cells",
    "fields": "a field's default resolution is too coarse for the accuracy asked",
    "method": "uniform meshes miss its thin features, so fitted ones are used",
    "cuts": "fitted meshes are cut only where a jump is used",
}


def corrections_of(
    stored: Mapping[str, Any] | None, identity: Mapping[str, Any]
) -> dict[str, Any] | None:
    """The corrections of a stored run, if there is one and it is of the same study."""
    same = json.loads(json.dumps(identity)) | {KEY: None}
    return stored.get(KEY, {}) if stored is not None and {**stored, KEY: None} == same else None


def as_stored(model: Any, stored: Mapping[str, Any] | None, is_cut: bool) -> Any:
    """The model, cut also where a jump is not used, if a run with `stored` corrections was."""
    if stored is None or "cuts" in stored or model.pde.follows_formulas(model.domain.mesh(1)):
        return model
    return model.with_pde(cuts_everywhere=is_cut or "method" in stored)


def marks(model: Any, is_cut: bool, is_multilevel: bool) -> dict[str, bool]:
    """The corrections that say where a study's samples differ from those of the first release."""
    pde, mesh, fields, found = model.pde, model.domain.mesh(1), model.fields, {}
    halvings = partial(fields.halvings, h=model.domain.mesh_size(1))
    used = fields.gaussians_of(pde.field_names) if is_multilevel else ()
    if any(halvings(name) != halvings(name, by_axis=False) for name in used):
        found["grids"] = True
    if is_cut and pde.follows_formulas(mesh):
        found["formulas"] = True
    elif is_cut and not pde.cuts_everywhere and pde.has_idle_jumps(mesh):
        found["cuts"] = True
    return found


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
