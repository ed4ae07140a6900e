"""Splits an Eclipse deck into the records of its keywords, as OPM's parser does."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.rasters.stored import check_size, numbers_in, text_of

#: Keywords with a list of records, each of which changes an array.
EDITS = {"EQUALS", "COPY", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"}
OTHER_EDITS = {"COPYBOX", "OPERATE", "OPERATER", "ADDREG", "COPYREG", "EQUALREG", "MULTIREG"}
SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION"}
REPORTS = {"RPTGRID", "RPTGRIDL", "RPTINIT", "RPTPROPS", "RPTREGS", "RPTRST", "RPTSOL"}
#: Keywords with one record, which is no array.
SETTINGS = {"BOX", "DIMENS", "SPECGRID", "MAPAXES", "MAPUNITS", "GRIDUNIT", "INCLUDE", *REPORTS}
_ENDS = {"END", "SUMMARY", "SCHEDULE"}
_REFUSED = {"IMPORT", "GDFILE", "CARFIN", "RADFIN", "RADFIN4", "REFINE", "RADIAL", "SPIDER"}
_LISTS = EDITS | OTHER_EDITS
_KNOWN = _LISTS | SECTIONS | SETTINGS | _ENDS | _REFUSED | {"ENDBOX", "ENDINC", "TITLE"}
_MOST_NESTED = 20

_COMMENT = re.compile(r"('[^'\n]*')|--.*")
_SKIPPED = re.compile(
    r"^[ \t]*SKIP(?:100)?(?!\S).*?(?:^[ \t]*ENDSKIP[^\n]*|\Z)", re.I | re.M | re.S
)
# Between keywords, a rule such as ===== or a spare slash holds nothing.
_BLANK = re.compile(r"(?:[^\w\n]*(?:\n|\Z)|[ \t]*/.*)*+[ \t]*")
_SPACE, _NEXT_LINE = re.compile(r"\s*"), re.compile(r"\s*.*")
_KEYWORD = re.compile(r"([A-Za-z][\w+-]*)(.*)")
_RECORD = re.compile(r"((?:[^/']+|'[^'\n]*')*+)/.*")
_NUMERIC = re.compile(r"\s*[-+]?\.?\d")
_ONLY_NUMBERS = re.compile(r"(?:\s+[-+]?\.?\d[-+.,*\deEdD]*+)+\s*(?:/.*)?")
_REPEAT = re.compile(r"(?<!\S)([1-9]\d*)\*(\S*)")


class Record(NamedTuple):
    """The text up to a slash.

    Attributes:
        line: Where `text` starts.
        file: The name of the included file that it is in, if any.
        is_first: Whether it follows its keyword at once. Of the others, only edits are read.
    """

    keyword: str
    text: str
    line: int
    file: str
    is_first: bool = True

    def error(self, cause: str) -> InputError:
        line = self.line + self.text.count("\n", 0, len(self.text) - len(self.text.lstrip()))
        return InputError(f"line {line}{self.file and f' of {self.file}'}: {cause}")

    def names(self) -> set[str]:
        return {name.upper() for name in re.findall(r"[A-Za-z][A-Za-z][\w-]*", self.text)}

    def items(self) -> list[str]:
        """Its words with repeats written out, and "" for each default."""
        items: list[str] = []
        for word in self.text.replace("'", " ").upper().split():
            repeat = _REPEAT.fullmatch(word)
            items += [repeat[2]] * min(int(repeat[1]), 100) if repeat else [word]
        return items

    def numbers(self) -> Floats:
        """3*7 stands for 7 7 7, and 3* for three defaults, which are nan."""
        has_repeats = "*" in self.text
        text = _REPEAT.sub(lambda found: found[2] or "nan", self.text) if has_repeats else self.text
        try:
            values = numbers_in(text, self.line)
        except InputError as error:
            raise InputError(f"{self.file and f'in {self.file}, '}{error}") from None
        if not has_repeats:
            return values
        counts = [int(word.partition("*")[0]) if "*" in word else 1 for word in self.text.split()]
        check_size(sum(counts))
        return np.repeat(values, counts)


def read_records(text: str, folder: Path, notes: list[str]) -> list[Record]:
    """The records of a deck and of the files that it includes, up to the end of its model."""
    records, section, files = [], "GRID", [_records(text, "")]
    while files:
        record = next(files[-1], None)
        if record is None or record.keyword == "ENDINC":
            files.pop()
        elif record.keyword in _ENDS:
            break
        elif record.keyword in _REFUSED:
            raise record.error(
                f"{record.keyword} is not read, and nor are other binary files, local grids or "
                "radial grids. Export the array on a plain grid, as text."
            )
        elif record.keyword == "GDORIENT" and "DEC" in record.items():
            raise record.error("GDORIENT reverses the cells' order. Export them with INC INC INC.")
        elif record.keyword == "INCLUDE":
            name = record.text.strip().strip("'").strip().replace("\\", "/")
            if len(files) > _MOST_NESTED:
                raise record.error(f"{name} includes itself. Remove this INCLUDE.")
            if (folder / name).is_file():
                files.append(_records(text_of(folder / name), name))
            elif section in ("GRID", "EDIT"):
                raise record.error(
                    f"it includes {folder / name}, which is not there and may change the values. "
                    "Put the file there, or remove this INCLUDE."
                )
            else:
                notes.append(f"It is read without {name}, which {section} includes: no such file.")
        else:
            section = record.keyword if record.keyword in SECTIONS else section
            records.append(record)
    return records


def _records(text: str, file: str) -> Iterator[Record]:
    """An empty record starts each list, and stands for a keyword without data."""
    text = _SKIPPED.sub(lambda found: "\n" * found[0].count("\n"), _COMMENT.sub(r"\1", text))
    position, line, counted, keyword = 0, 1, 0, ""

    def here(body: str, is_first: bool = True) -> Record:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, position), position
        return Record(keyword, body, line, file, is_first)

    def up_to_slash(is_first: bool = True) -> Record:
        nonlocal position
        found = _RECORD.match(text, position)
        record = here(found[1] if found else text[position:], is_first)
        if not found or _runs_on(record):
            raise record.error(
                f"no slash ends the {'list' if keyword in _LISTS else 'values'} of {keyword}. Add "
                "it, unless the file is truncated or is no Eclipse keyword file."
            )
        position = found.end()
        return record

    while (position := _end(_BLANK, text, position)) < len(text):
        word = _KEYWORD.match(text, position)
        name, rest = (word[1].upper(), word[2]) if word else ("", "")
        has_numbers = _ONLY_NUMBERS.fullmatch(rest)
        if not word or ("/" in rest and name not in _KNOWN and not has_numbers):
            is_record = word or text[position] == "'" or _NUMERIC.match(text, position)
            if not is_record or not keyword or keyword in _KNOWN:
                start = text[position : position + 30].partition("\n")[0]
                raise here("").error(
                    f"'{start}' is no Eclipse keyword, and belongs to none. Start a remark with "
                    "--. The other formats that are read are ESRI ASCII, GeoTIFF and NumPy."
                )
            yield up_to_slash(is_first=False)
            continue
        keyword = name
        # The rest of a keyword's line is a remark, unless it can only be its data.
        is_inline = has_numbers or (name in SETTINGS and "/" in rest)
        position = word.end(1) if is_inline else word.end()
        if name in _LISTS:
            if re.match(r"\s*'?\w+'?\s+('?[A-Z]\w*'?|[-+.\d]\S*)[\s\d*]*/", rest):
                raise here("").error(
                    f"a simulator ignores the record on the line of {name}. Move it to the next."
                )
            yield here("")
            while _end(_SPACE, text, position) < len(text):
                if not (record := up_to_slash()).text.strip():
                    break
                yield record
        elif name == "TITLE":
            position = _end(_NEXT_LINE, text, position)
        elif name in SETTINGS or (name not in _KNOWN and _NUMERIC.match(text, position)):
            yield up_to_slash()
        else:
            yield here("")


def _runs_on(record: Record) -> bool:
    """Whether it has swallowed a keyword, for want of a slash."""
    if record.keyword in _LISTS and re.match(r"\s*[A-Za-z]\w*[ \t]*\n", record.text):
        return True
    later = re.findall(r"(?i)\n[ \t]*(?!nan\b)([a-z]\w*)([ \t]*\n\s*\d)?", record.text.lstrip())
    return any(numbers or word.upper() in _KNOWN for word, numbers in later)


def _end(pattern: re.Pattern[str], text: str, position: int) -> int:
    found = pattern.match(text, position)
    return found.end() if found else position
