"""Keeping PETSc's options, which are global, to the solver and the sample that they were given for.

DOLFINx leaves a problem's `petsc_options` in the database, where the next problem with that prefix
reads them. Deleting them would not do: factorisations and inner solvers read theirs only later.
"""

from collections.abc import Mapping

from petsc4py import PETSc

#: Values by full name. None stands for an option that is not set.
type Options = Mapping[str, str | None]


def current_options() -> Options:
    return PETSc.Options().getAll()


def changes_since(before: Options) -> Options:
    now = current_options()
    return {name: now.get(name) for name in {*before, *now} if now.get(name) != before.get(name)}


def restore_options(before: Options) -> None:
    _write({name: before.get(name) for name in changes_since(before)})


class OptionsOverlay:
    """The options of one problem at a time, on top of the database."""

    def __init__(self) -> None:
        self._options: Options = {}
        self._covered: Options = {}

    def adopt(self, before: Options) -> Options:
        """Take what has been set since `before` as the overlay, and return it."""
        self._options = options = changes_since(before)
        self._covered = {name: before.get(name) for name in options}
        return options

    def replace(self, options: Options) -> None:
        if options is self._options:  # as from one time step to the next
            return
        _write(self._covered)
        self._options, database = options, PETSc.Options()
        self._covered = {
            name: database.getString(name) if name in database else None for name in options
        }
        _write(options)


def _write(options: Options) -> None:
    database = PETSc.Options()
    for name, value in options.items():
        if value is None:
            database.delValue(name)
        else:
            database.setValue(name, value or None)
