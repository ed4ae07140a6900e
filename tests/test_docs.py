"""The manual's examples run: each page's blocks in order, in an empty folder."""

import os
import re
import shlex
import sys
import tomllib
from pathlib import Path

import dolfinx
import launch
import pytest
from cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block that starts with a file name is saved under it. Shell blocks run if marked `console`.
BLOCK = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text()):
        if dolfinx.__version__.startswith("0.9"):
            code = re.sub(r".*# leave this out in DOLFINx 0.9\n", "", code)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
