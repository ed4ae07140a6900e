"""The parts of a summary, which the terminal and the report both show."""

from typing import Any, NamedTuple

from gslf_uq.output.digits import MISSING
from gslf_uq.output.plain import Results

_MOST_FEATURED = 12


class Table(NamedTuple):
    """Rows of text. The first column names the row; the others hold numbers."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    caption: str = ""


class Headline(NamedTuple):
    """A number that is shown large, with its interval beneath it."""

    label: str
    value: str
    detail: str


class Summary(NamedTuple):
    """All that is said of a run or a fit, as text."""

    title: str
    description: str
    warnings: list[str]
    headlines: list[Headline]
    tables: list[Table]
    notes: list[str]


def headline(label: str, value: str, interval: str, caveat: str = "") -> Headline:
    detail = "no interval" if interval == MISSING else f"95%: {interval}{caveat}"
    return Headline(label, value, detail)


def describe_end(kind: str, place: str) -> str:
    return "never leaves" if kind == "never" else f"{kind} {place}"


def without_ends(results: Results) -> dict[str, Any]:
    """The quantities but for the shares of the ends, which have a table of their own."""
    shares = {end["quantity"] for ends in results.get("ends", {}).values() for end in ends}
    return {name: item for name, item in results["quantities"].items() if name not in shares}


def featured(results: Results) -> dict[str, Any]:
    """The quantities that get a headline and a plot: the target, and the first of the others."""
    quantities = without_ends(results)
    names = {*sorted(quantities, key=lambda name: name != results.get("target"))[:_MOST_FEATURED]}
    return {name: item for name, item in quantities.items() if name in names}
