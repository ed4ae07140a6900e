"""The headlines and tables that the terminal and the report both show."""

from dataclasses import dataclass

from gslf_uq.output.digits import MISSING


@dataclass(frozen=True)
class Table:
    """Rows of text. The first column names the row; the others hold numbers."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    caption: str = ""


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    detail: str


def interval_detail(interval: str, caveat: str = "") -> str:
    return "no interval" if interval == MISSING else f"95%: {interval}{caveat}"
