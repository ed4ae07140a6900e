"""The records of an Eclipse deck's keywords, split as OPM's parser splits them."""

import re
from collections.abc import Iterator
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.rasters.stored import check_size, numbers_in, text_of

#: Keywords with a list of records, each of which changes an array.
EDITS = {"EQUALS", "COPY", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"}
OTHER_EDITS = {"COPYBOX", "OPERATE", "OPERATER", "ADDREG", "COPYREG", "EQUALREG", "MULTIREG"}
SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION"}
REPORTS = {"RPTGRID", "RPTGRIDL", "RPTINIT", "RPTPROPS", "RPTREGS", "RPTRST", "RPTSOL"}
#: Keywords that name another file.
FILES = {"INCLUDE", "IMPORT", "GDFILE"}
#: Keywords with one record, which is no array.
SETTINGS = {"BOX", "DIMENS", "SPECGRID", "MAPAXES", "MAPUNITS", "GRIDUNIT", *FILES, *REPORTS}
_ENDS = {"END", "SUMMARY", "SCHEDULE"}
_LOCAL_GRIDS = {"CARFIN", "RADFIN", "RADFIN4", "REFINE"}
_BARE = SECTIONS | _ENDS | {"ENDBOX", "ENDFIN", "ENDINC", "TITLE"}
# Their records start with a name of the user's, which may be that of a keyword.
_NAMED_LISTS = {"FAULTS", "MULTFLT", "THPRESFT", "PATHS"}
_LISTS = EDITS | OTHER_EDITS | _NAMED_LISTS
_KNOWN = _LISTS | SETTINGS | _BARE
_MOST_NESTED = 20

# Remarks and commas, outside quotes. A comma separates items, but 0,5 may be one number.
_IGNORED = re.compile(r"('[^'\n]*')|--.*|^[ \t]*[#%](?!include).*|,(?:(?!\d)|(?<!\d,))", re.M)
_SKIPPED = re.compile(
    r"^[ \t]*SKIP(?:100)?(?!\S).*?(?:^[ \t]*ENDSKIP[^\n]*|\Z)", re.I | re.M | re.S
)
# Between keywords, a rule such as ===== or a spare slash holds nothing.
_BLANK = re.compile(r"(?:[^\w\n]*(?:\n|\Z)|[ \t]*/.*)*+[ \t]*")
_NEXT_LINE = re.compile(r"(?:[^\w\n]*\n)?\s*.*")
# Petrel names arrays as its user did: PERMX.OLD is not PERMX, and NET/GROSS is one word.
_WORD = r"(?:\d[A-Z])?[^\W\d](?:[^\s/=]|/(?=[A-Z]))*(?<=[\w\])+-])"
_KEYWORD = re.compile(rf"(?:(?:NO)?ECHO[ \t]+(?=\w+\s+\d))?({_WORD})(.*)", re.I)
_EDIT = re.compile(r"\s*'?\w+'?\s+('?[A-Z]\w*'?|[-+.\d]\S*)[\s\d*]*/")
# A word on a line of its own is the next keyword, unless just an operand and a box follow.
_END_OF_LIST = re.compile(r"\s*(?:\Z|[A-Za-z]\w*[ \t]*\n(?!\s*[-+.\w]+(?:(?:\s+\d+){6})?\s*/))")
_QUOTED = re.compile(r"'(.*?)'|(\S+)")
_BINARY_NAME = re.compile(rb"(?s)([A-Z][\w -]{7}).{4,16}?(?:REAL|DOUB|INTE)")
_RECORD = re.compile(r"((?:[^/']+|'[^'\n]*')*+)/.*")
_NUMERIC = re.compile(r"\s*[-+]?\.?\d")
_ONLY_NUMBERS = re.compile(r"(?:\s+[-+]?\.?\d[-+.,*\deEdD]*+)+\s*(?:/.*)?")
_REPEAT = re.compile(r"(?<!\S)([1-9]\d*)\*(\S*)")


class Record(NamedTuple):
    """The text up to a slash.

    Attributes:
        line: The line of its first word.
        file: The name of the included file that it is in, if any.
        is_first: Whether it is an edit or follows its keyword at once, outside local grids.
    """

    keyword: str
    text: str
    line: int
    file: str
    is_first: bool = True

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}{self.file and f' of {self.file}'}: {cause}")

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
        """Its numbers, where 3*7 stands for 7 7 7, and 3* for three defaults, which are nan."""
        if "*" not in self.text:
            return numbers_in(self.text, self.line, self.file)
        text = _REPEAT.sub(lambda found: found[2] or "nan", self.text)
        values = numbers_in(text, self.line, self.file)
        counts = [int(word.partition("*")[0]) if "*" in word else 1 for word in self.text.split()]
        check_size(sum(counts))
        return np.repeat(values, counts)


def read_records(path: Path) -> tuple[list[Record], list[str]]:
    """The records of a deck and its included files, up to the end of its model, and notes.

    An INCLUDE among them stands for a missing file, and an IMPORT lists the arrays of its file.
    """
    records, notes, aliases = [], list[str](), dict[str, str]()
    files, folder, section, is_local = [_records(path, "", notes)], path.parent, "GRID", False
    while files:
        record = next(files[-1], None)
        if record is None or record.keyword == "ENDINC":
            files.pop()
            continue
        keyword = record.keyword
        section = keyword if keyword in SECTIONS else section
        is_local = keyword in _LOCAL_GRIDS or (is_local and keyword not in {"ENDFIN", *SECTIONS})
        if keyword in _ENDS:
            break
        if keyword in ("RADIAL", "SPIDER"):
            raise record.error("radial grids are not read. Export the array on a plain grid.")
        if keyword == "GDORIENT" and "DEC" in record.items():
            raise record.error("GDORIENT reverses the cells' order. Export them with INC INC INC.")
        names_files = keyword in {"PATHS", *FILES}
        words = [a.strip() or b for a, b in _QUOTED.findall(record.text)] if names_files else []
        if keyword == "PATHS" and len(words) == 2:
            aliases[words[0]] = words[1]
        if keyword not in FILES:
            records.append(record._replace(is_first=False) if is_local else record)
            continue
        name = Template("".join(words[:1])).safe_substitute(aliases).replace("\\", "/")
        if len(files) > _MOST_NESTED:
            raise record.error(f"{name} includes itself. Remove this INCLUDE.")
        is_there = (folder / name).is_file()
        if keyword == "INCLUDE" and is_there:
            files.append(_records(folder / name, name, notes))
            continue
        notes.append(
            f"It is read without {name}, which is {'binary' if is_there else 'not there'}. Any "
            "sizes of cells or inactive cells in that file are left out."
        )
        if keyword == "IMPORT" and is_there:
            arrays = b" ".join(_BINARY_NAME.findall((folder / name).read_bytes()))
            records.append(record._replace(text=arrays.decode()))
        elif keyword != "GDFILE" and section == "GRID":  # later sections cannot change its arrays
            records.append(record._replace(keyword="INCLUDE"))
    return records, notes


def _records(path: Path, file: str, notes: list[str]) -> Iterator[Record]:
    """The records of one file. An empty one starts each list, and stands for a bare keyword."""
    text = _IGNORED.sub(r"\1 ", text_of(path).replace('"', "'"))
    text = _SKIPPED.sub(lambda found: "\n" * found[0].count("\n"), text)
    position, line, counted, keyword = 0, 1, 0, ""

    def here(body: str, is_first: bool = True) -> Record:
        nonlocal line, counted
        start = position + len(body) - len(body := body.lstrip())
        line, counted = line + text.count("\n", counted, start), start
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

    while (blank := _BLANK.match(text, position)) and (position := blank.end()) < len(text):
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
            if _EDIT.match(rest):
                notes.append(f"The record on the line of {name} is applied. A simulator skips it.")
                position = word.end(1)
            yield here("")
            while not _END_OF_LIST.match(text, position) and (record := up_to_slash()).text:
                yield record._replace(is_first=name not in _NAMED_LISTS)
        elif name == "TITLE" and (title := _NEXT_LINE.match(text, word.end(1))):
            position = title.end()
        elif name in SETTINGS or (name not in _KNOWN and _NUMERIC.match(text, position)):
            yield up_to_slash()
        else:
            yield here("")


def _runs_on(record: Record) -> bool:
    """Whether a record has swallowed a keyword, for want of a slash."""
    keywords = _KNOWN - _BARE if record.keyword in _NAMED_LISTS else _KNOWN
    if record.keyword in _LISTS and keywords.intersection(record.items()[:1]):
        return True
    later = re.findall(r"(?i)\n[ \t]*(?!nan\b)([a-z]\w*)([ \t]*\n\s*\d)?", record.text)
    return any(numbers or word.upper() in _KNOWN for word, numbers in later)
