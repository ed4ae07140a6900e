"""From the tables of known fields to the fields."""

import unicodedata
from pathlib import Path

from gslf_uq.meshes.domain import Domain
from gslf_uq.readers.rasters import Layout, read_raster
from gslf_uq.study.file.known_table import KnownTable
from gslf_uq.study.file.reading import StudyFile, blaming
from gslf_uq.study.model.known.base import KnownField
from gslf_uq.study.model.known.cell_data import CellField
from gslf_uq.study.model.known.raster import RasterField


def read_known(file: StudyFile, domain: Domain) -> dict[str, KnownField]:
    fields = {}
    for name, table in file.study.fields.items():
        if isinstance(table, KnownTable):
            with blaming(f"fields.{name}"):
                fields[name] = field = _read(name, table, file.folder, domain)
            field.notes = [f"fields.{name}: {note}" for note in field.notes]
    return fields


def _read(name: str, table: KnownTable, folder: Path, domain: Domain) -> KnownField:
    if not table.file:
        return CellField(table, domain)
    # A study written on Windows has backslashes, and macOS spells accents in two characters.
    given = table.file.replace("\\", "/")
    paths = [folder / given, folder / unicodedata.normalize("NFD", given)]
    path = next(filter(Path.exists, paths), paths[0])
    with blaming(f"file {path}"):
        layout = Layout(table.box, table.cells, table.axes)
        raster, notes = read_raster(path, table.array, layout, table.nodata)
        field = RasterField(name, table, raster, domain)
    field.notes[:0] = notes
    return field
