import codecs
import re

import pytest
from cases import ROOT

from gslf_uq import InputError
from gslf_uq.study.file.reading import parse_setting, read_study

TEXT = "# Écoulement à travers\n" + (ROOT / "studies/mixed.toml").read_text()


def read(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content)
    return read_study(tmp_path / "study.toml").study


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\N{NO-BREAK SPACE}= ").encode(),
        re.sub(
            '"(squared_exponential|poisson|uniform|convergence)"', lambda m: m[0].upper(), TEXT
        ).encode(),
    ],
    ids=range(10),
)
def test_files_as_editors_save_them_give_the_same_study(tmp_path, content):
    assert read(tmp_path, content) == read(tmp_path, TEXT.encode())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_accents_in_names_survive(tmp_path, encoding):
    study = read(tmp_path, (TEXT + '[regions."argile bleutée"]\nsource = 1\n').encode(encoding))
    assert list(study.regions) == ["argile bleutée"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sigma = 0.5", "sigma = 0,5"),
        ("sigma = 0.5", 'sigma = "0,5"'),
        ("dirichlet = 0.1", "dirichlet = 0,1"),
        ("[1, 1]]", "[1,5, 1]]"),
    ],
)
def test_a_decimal_comma_is_named(tmp_path, old, new):
    with pytest.raises(InputError, match="decimal comma"):
        read(tmp_path, TEXT.replace(old, new).encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "kind: this is missing"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not valid TOML"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        ("kind = “estimate”".encode(), "straight quotes"),
        (b"#" * 2_000_000, "too large"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        read(tmp_path, content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot read"):
        read_study(tmp_path / "absent.toml")


def test_settings_take_toml_values_bare_words_and_quoted_keys():
    settings = [
        "samples=7",
        "adaptive.marking=doerfler",
        'convergence.methods=["fitted"]',
        "pde.coefficient=1 + (x >= 0.5)",
        'regions."Facies 1.a".source=2',
        "fields.L.levy.intensity=9",
    ]
    study = read_study(ROOT / "studies/mixed.toml", dict(map(parse_setting, settings))).study
    assert (study.samples, study.adaptive.marking) == (7, "doerfler")
    assert (study.convergence.methods, study.convergence.levels) == (("fitted",), 5)
    assert study.pde.coefficient == "1 + (x >= 0.5)"
    assert study.regions["Facies 1.a"].source == 2
    assert study.fields["L"].levy["intensity"] == 9
