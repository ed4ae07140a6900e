"""The manual's examples run, its links lead somewhere, and its API reference is current."""

import inspect
import os
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import dolfinx
import launch
import pytest
from cases import ROOT

import gslf_uq

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block that starts with a file name is saved under it. Shell blocks run if marked `console`.
BLOCK = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The README's studies run at a smaller size.
SMALLER = {"levels": 2, "reference_level": 3, "samples": 4}
API = runpy.run_path(str(ROOT / "docs/reference/build_api.py"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Each page's blocks run in order, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text()):
        if dolfinx.__version__.startswith("0.9"):
            code = re.sub(r".*# leave this out in DOLFINx 0.9\n", "", code)
        if page.name == "README.md":
            for key, size in SMALLER.items():
                code = re.sub(rf"\b({key} ?= ?)\d+", rf"\g<1>{size}", code)
        if name := re.match(r"# (\S+\.(toml|py))\n", code):
            Path(name[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "console":
            for command in re.findall(r"^\$ (.*)", code, re.MULTILINE):
                done = launch.run(shlex.split(command, comments=True), timeout=300)
                assert done.returncode == 0, done.stderr
        else:
            assert tomllib.loads(code)


def without_code_blocks(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """Those that GitHub gives the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code_blocks(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the repository."""
    prose = re.sub(r"`[^`]*`", "", without_code_blocks(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    listed = {target for target, _ in links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page.resolve() not in listed] == []


def test_the_api_reference_is_current():
    is_current = API["PAGE"].read_text() == API["page"]()
    assert is_current, "run `make docs`"


def test_the_api_reference_has_every_export_with_its_arguments_and_result():
    entries = dict(entry for section in API["SECTIONS"] for entry in API["entries"](section))
    lacking = [name for name in gslf_uq.__all__ if name not in entries]
    for name, found in entries.items():
        doc, given = API["docstring"](found), API["parameters"](name, found) or []
        described = {word for p in doc.params for word in re.findall(r"\w+", p.arg_name)}
        lacking += [f"{name}: {p.name}" for p in given if p.name not in described]
        has_result = inspect.get_annotations(found).get("return") not in (None, "None")
        if given and has_result and not doc.returns:
            lacking.append(f"{name}: Returns")
        if not doc.short_description:
            lacking.append(f"{name}: a docstring")
    assert lacking == []
