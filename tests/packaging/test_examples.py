import re
import tomllib
from pathlib import Path

import pytest

from gslf_uq.cli import examples
from gslf_uq.errors import InputError

STUDIES = sorted((Path(__file__).parents[2] / "studies").glob("*.toml"))


@pytest.mark.parametrize("source", STUDIES, ids=lambda path: path.stem)
def test_a_copy_is_the_same_study_with_its_files_beside_it(source, tmp_path):
    study, *others = examples.copy(source.stem, tmp_path)
    original = source.read_text("utf-8")
    paths = re.findall(r'\b(?:mesh|python|file) = "([^":]+)', original)
    assert others == [tmp_path / Path(path).name for path in dict.fromkeys(paths)]
    for path in paths:
        assert (tmp_path / Path(path).name).read_bytes() == (source.parent / path).read_bytes()
        original = original.replace(f'"{path}', f'"{Path(path).name}')
    assert tomllib.loads(study.read_text("utf-8")) == tomllib.loads(original)
    assert sorted(tmp_path.iterdir()) == sorted([study, *others])


def test_the_listing_describes_every_example():
    entries = dict(re.findall(r"^  (\w+) +(.*)", examples.listing(), re.MULTILINE))
    assert all(entries.get(study.stem) for study in STUDIES)
    assert entries["dam"].startswith("Seepage under a dam")


def test_copying_twice_is_harmless(tmp_path):
    assert examples.copy("dam", tmp_path) == examples.copy("Dam.toml", tmp_path)


@pytest.mark.parametrize("name", ["dam.toml", "dam.geo"])
def test_nothing_is_written_if_a_file_of_the_user_differs(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists and differs"):
        examples.copy("dam", tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_an_unknown_example_gets_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'aquifer'"):
        examples.copy("aqifer", tmp_path)
