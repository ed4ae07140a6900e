"""Imports run one way."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "gslf_uq"


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports_of(path):
    """The package's modules that a file imports anywhere, also inside functions."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in members}
    return found & MODULES.keys() - {"gslf_uq"}


IMPORTS = {name: imports_of(path) for name, path in MODULES.items() if name != "gslf_uq"}


def test_nothing_below_the_study_layer_imports_it():
    above = "gslf_uq.study", "gslf_uq.cli", "gslf_uq.compat", "gslf_uq.__main__"
    below = {name: others for name, others in IMPORTS.items() if not name.startswith(above)}
    assert len(below) > 50
    assert not [(n, o) for n, others in below.items() for o in others if o.startswith(above[:2])]


def test_no_modules_import_each_other_in_a_circle():
    assert len([*graphlib.TopologicalSorter(IMPORTS).static_order()]) == len(IMPORTS)


def test_only_the_model_chooses_an_equation():
    equations = {"gslf_uq.study.model.flow", "gslf_uq.study.model.user.equation"}
    users = [name for name, others in IMPORTS.items() if others & equations]
    assert users == ["gslf_uq.study.model.model"]
