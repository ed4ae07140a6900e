"""A field that the user gives as an object: `field(noise)` is a function of points."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from gslf_uq.arrays import Floats
from gslf_uq.coefficients.fitted import as_level_set, values_at
from gslf_uq.errors import CodeError
from gslf_uq.meshes.sample import LevelSet, Sites
from gslf_uq.study.file.schema import OwnFieldTable


class OwnSample:
    """One sample of a user's field. What fails in the user's code is worded with its name."""

    def __init__(self, name: str, table: OwnFieldTable, noise: Floats) -> None:
        self._name = name
        with self._users_code():
            self._function = table.field(noise.copy())
            if not callable(self._function):
                raise TypeError(f"it must give a function of points, not {self._function!r:.60}.")
        self.tells_jumps = hasattr(self._function, "level_sets")

    def __call__(self, x: Floats) -> Floats:
        with self._users_code():
            return values_at(self._function, x)

    def level_sets(self) -> dict[str, LevelSet]:
        """Where it jumps. The first has the name of the field."""

        def guarded(level_set: LevelSet) -> LevelSet:
            def function(sites: Sites) -> Floats:
                with self._users_code():
                    return level_set.function(sites)

            return replace(level_set, function=function)

        with self._users_code():
            found = [as_level_set(pair) for pair in self._function.level_sets]
        return {self._name + f" {k}" * bool(k): guarded(each) for k, each in enumerate(found)}

    @contextmanager
    def _users_code(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise CodeError(f"the field {self._name}: {type(error).__name__}: {error}") from error
