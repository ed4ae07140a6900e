"""The command line. Heavy imports wait until a command needs them."""

import gc
import importlib
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from gslf_uq.environment import require_stack
from gslf_uq.errors import CodeError, InputError, SampleError
from gslf_uq.montecarlo.errors import SampleFailed, Stopped
from gslf_uq.montecarlo.running.launcher import is_speaker
from gslf_uq.montecarlo.running.signals import hold_early_warning

FAILED, BAD_INPUT, STOPPED = 1, 2, 3
# Depending on its release, Typer raises Click's exceptions or its own.
_UsageError: Any = [kind for kind in typer.BadParameter.__mro__ if hasattr(kind, "exit_code")][-1]

app = typer.Typer(
    help="Uncertainty quantification of elliptic PDEs whose coefficient jumps at random.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyPath = Annotated[Path, typer.Argument(help="A study file.", show_default=False)]
Out = Annotated[Path | None, typer.Option(help="The output folder. [default: out/NAME]")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a TOML value."),
]
Pictures = Annotated[bool, typer.Option(help="Draw the fields and meshes.")]


@app.command()
def run(
    study: StudyPath,
    out: Out = None,
    settings: Settings = None,
    ranks_per_sample: Annotated[
        int, typer.Option(min=1, help="Ranks that solve each problem together.")
    ] = 1,
    pictures: Pictures = True,
) -> None:
    """Run a study, alone or under mpirun. The same command resumes it."""
    hold_early_warning()
    _import_the_runner()
    from gslf_uq.study import runner

    folder = out or Path("out", study.stem)
    with _naming_the_replay(study, folder, settings, "The finished samples are kept. "):
        results = runner.run(
            study,
            folder,
            overrides=_overrides(settings),
            ranks_per_sample=ranks_per_sample,
            pictures=pictures,
        )
    _show(results, folder)


@app.command()
def sample(
    study: StudyPath,
    index: Annotated[int, typer.Option(min=0, help="The sample's number.")] = 0,
    out: Out = None,
    settings: Settings = None,
    pictures: Pictures = True,
    debug: Annotated[bool, typer.Option(help="Open pdb where the study's function fails.")] = False,
) -> None:
    """Replay one sample, for ParaView and as pictures."""
    _import_the_runner()
    from gslf_uq.study.file.reading import read_study
    from gslf_uq.study.runner import replay

    if not is_speaker():
        return
    try:
        folder = replay(read_study(study, _overrides(settings)), index, out, pictures)
    except SampleError as error:
        cause = error.__cause__ if isinstance(error, SampleFailed) else error
        if not (debug and isinstance(cause, CodeError) and cause.debug):
            raise
        print(f"gslf-uq: {error}", file=sys.stderr, flush=True)
        cause.debug()
        sys.exit(FAILED)
    print(f"Sample {index} is in {folder}")


@app.command()
def check(study: StudyPath, settings: Settings = None) -> None:
    """Validate a study, list its boundaries and regions, and estimate time and memory."""
    _import_the_runner()
    from gslf_uq.study.check import check
    from gslf_uq.study.file.reading import read_study

    if is_speaker():
        with _naming_the_replay(study, None, settings):
            for line in check(read_study(study, _overrides(settings))):
                print(line, flush=True)


@app.command()
def report(folder: Annotated[Path, typer.Argument(help="The output folder of a run.")]) -> None:
    """Rebuild the tables, plots and report from the stored samples, also of an unfinished run."""
    from gslf_uq.montecarlo.running.signals import StopRequest
    from gslf_uq.study.results import report

    if is_speaker():
        with StopRequest(alone=True, quiet=True) as stop, stop.at_once():
            _show(report(folder), folder)


class _WithCoordinates(TyperCommand):
    """A command whose --coordinates takes all words up to the next option, as Typer's cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            if words[-2:-1] == ["--coordinates"] and not word.startswith("--"):
                words.append("--coordinates")
            words.append(word)
        return super().parse_args(ctx, words)


@app.command(cls=_WithCoordinates)
def fit(
    table: Annotated[Path, typer.Argument(help="A text table or an .xlsx workbook.")],
    coordinates: Annotated[
        list[str], typer.Option(metavar="X Y [Z]", help="The columns of the places.")
    ],
    value: Annotated[str, typer.Option(metavar="COLUMN", help="The column of the values.")],
    log: Annotated[bool, typer.Option("--log", help="Fit their natural logarithm.")] = False,
    nu: Annotated[float | None, typer.Option(help="The smoothness. [default: fitted]")] = None,
    anisotropic: Annotated[
        bool, typer.Option("--anisotropic", help="Fit a length for each axis, and an angle.")
    ] = False,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The table's decimal mark: . or ,")
    ] = None,
    skip_rows: Annotated[
        str | None, typer.Option(metavar="12,13", help="Rows that are no measurements, or none.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The output folder. [default: out/NAME-fit]")
    ] = None,
) -> None:
    """Fit a Gaussian field to measurements, and print it as a table for a study."""
    from rich.console import Console

    from gslf_uq.cli.table_fit import fit_table
    from gslf_uq.output.console import print_summary
    from gslf_uq.output.fit_summary import field_table, summarise_fit
    from gslf_uq.output.report import write_fit

    if not is_speaker():
        return
    folder = out or Path("out", f"{table.stem}-fit")
    if (folder / "results.json").exists():
        raise InputError(f"{folder} holds the report of a run. Give the fit another --out.")
    results = fit_table(table, coordinates, value, log, nu, anisotropic, decimal, skip_rows)
    # Only the table goes to standard output, so that it can be appended to a study.
    print_summary(summarise_fit(results), Console(stderr=True))
    print(f"\n{field_table(results)}\n", flush=True)
    print(f"Report: {write_fit(folder, results)}", file=sys.stderr)


@app.command()
def new(example: Annotated[str | None, typer.Argument(help="An example's name.")] = None) -> None:
    """List the examples, or copy one with its files into the current folder."""
    from gslf_uq.cli import examples

    if example is None:
        print(examples.listing())
        return
    study, *others = examples.copy(example, Path())
    print(f"Wrote {', '.join(map(str, [study, *others]))}. Run it with: gslf-uq run {study}")


@app.command()
def doctor() -> None:
    """Say which DOLFINx, PETSc, MPI, compiler, gmsh and renderer are there, and what is missing."""
    from gslf_uq.cli.doctor import diagnose

    lines, can_run = diagnose()
    if is_speaker():
        print("\n".join(lines))
    sys.exit(0 if can_run else FAILED)


def _import_the_runner() -> None:
    """Import with the garbage collector off: it would take a third of a rank's start and exit."""
    gc.disable()
    try:
        require_stack()
        importlib.import_module("gslf_uq.study.runner")
    finally:
        gc.freeze()
        gc.enable()


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from gslf_uq.study.file.reading import parse_setting

    return dict(map(parse_setting, settings or ()))


@contextmanager
def _naming_the_replay(
    study: Path, folder: Path | None, settings: list[str] | None, comfort: str = ""
) -> Iterator[None]:
    """Add to a failed sample's message the command that replays it."""
    from gslf_uq.study.file.reading import read_study

    try:
        yield
    except SampleFailed as error:
        words = ["gslf-uq", "sample", str(study), "--index", str(error.index)]
        words += ["--out", str(folder)] if folder else []
        words += [word for setting in settings or () for word in ("--set", setting)]
        with suppress(InputError):
            words += ["--debug"] if read_study(study, _overrides(settings)).study.names_code else []
        raise SampleError(f"{error}\n{comfort}Replay this one with: {shlex.join(words)}") from None


def _show(results: dict[str, Any], folder: Path) -> None:
    from gslf_uq.output.console import print_results

    if is_speaker():
        print_results(results)
        print(f"Report: {folder / 'report.html'}")


def _fail(message: object, status: int) -> NoReturn:
    if is_speaker():
        print(f"gslf-uq: {message}", file=sys.stderr, flush=True)
    sys.exit(status)


def main() -> None:
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="gslf-uq", standalone_mode=False))
    except _UsageError as error:
        _fail(f"{error.format_message()} See gslf-uq --help.", BAD_INPUT)
    except InputError as error:
        _fail(error, BAD_INPUT)
    except Stopped as error:
        _fail(error, STOPPED)
    except (SampleError, OSError) as error:
        _fail(error, FAILED)
