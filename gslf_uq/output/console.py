"""The results of a run, for a terminal or a batch job's log."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from gslf_uq.output.plain import Results, plain, printable
from gslf_uq.output.summary import summarise
from gslf_uq.output.tables import Summary, Table

_MOST_ROWS = 100


def print_results(results: Results, console: Console | None = None) -> None:
    """Print the tables, notes and warnings of a run.

    Args:
        results: As `run` and `report` return them.
        console: Where to print, if not to standard output.
    """
    print_summary(summarise(plain(results)), console or Console())


def print_summary(summary: Summary, console: Console) -> None:
    """Print the tables, then the notes and warnings, which thus stay on the screen."""

    def text(words: str, style: str = "") -> Text:
        # Unlike a str, a Text is never read as markup.
        encoded = printable(words).encode(console.encoding, errors="replace")
        return Text(encoded.decode(console.encoding), style)

    def grid(table: Table) -> RichTable:
        widths = _widths(table, console.width)
        made = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for name, width in zip(map(text, table.columns), widths, strict=True):
            made.add_column(name, justify="right", width=width, overflow="fold")
        made.columns[0].justify = "left"
        for row in table.rows:
            made.add_row(*map(text, row))
        return made

    console.print(text(summary.title, "bold"))
    console.print(text(summary.description))
    for table in summary.tables:
        console.print()
        console.print(text(table.title, "bold"))
        console.print(grid(table._replace(rows=table.rows[:_MOST_ROWS])))
        if len(table.rows) > _MOST_ROWS:
            console.print(text(f"The report has all {len(table.rows):,} rows.", "dim"))
        if table.caption:
            console.print(text(table.caption, "dim"))
    if summary.notes or summary.warnings:
        console.print()
    for note in summary.notes:
        console.print(text(f"Note: {note}"))
    for warning in summary.warnings:
        console.print(text(warning, "bold red"))


def _widths(table: Table, available: int) -> list[int]:
    """Column widths that break a name, or a cell at its spaces, before they break a number."""
    columns = list(zip(table.columns, *table.rows, strict=True))
    widths = [max(Text(cell).cell_len for cell in column) for column in columns]
    least = [max(len(word) for word in " ".join(column).split()) for column in columns]
    least[0] = min(widths[0], 8)
    for _ in range(sum(widths) + 2 * (len(widths) - 1) - available):
        slack = [width - floor for width, floor in zip(widths, least, strict=True)]
        if not any(slack):
            break
        widths[slack.index(max(slack))] -= 1
    return widths
