"""GeoTIFF, through rasterio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.rasters import stored
from gslf_uq.readers.rasters.stored import Layout, Stored, marked_missing

_DEGREES = "Its coordinates are degrees of longitude and latitude, which are taken as lengths."


def read_geotiff(path: Path, band: str | None, _: Layout, nodata: float | None) -> Stored:
    """Read a band, which goes by its number, from 1 on, or by its description."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "reading GeoTIFF needs the extra 'geotiff': pip install 'gslf-uq[geotiff]'. Or save "
            "the raster as an ESRI ASCII grid."
        ) from None
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.absolute(), driver="GTiff") as file,
        ):
            return _read(file, band, nodata)
    except rasterio.errors.RasterioError as error:
        cause = error.__cause__ or error
        raise InputError(f"it is damaged or truncated; GDAL reports: {cause}") from None


def _read(file: Any, band: str | None, nodata: float | None) -> Stored:
    if len(file.subdatasets) > 1:
        raise InputError(
            f"it has {len(file.subdatasets)} pages. Save the one that you mean as a file of its "
            "own, as gdal_translate -sds does."
        )
    stored.check_size(file.width * file.height)
    bands = {str(number): number for number in file.indexes}
    if band is not None or file.count > 1:
        bands |= {name: k for k, name in enumerate(file.descriptions, 1) if name}
    number = bands[stored.choose(band, bands, "band")]
    if file.dtypes[number - 1].startswith("complex"):
        raise InputError("its values are complex numbers.")
    values = file.read(number, masked=True).astype(float).filled(np.nan)
    scale, offset, notes = file.scales[number - 1], file.offsets[number - 1], []
    if (scale, offset) != (1, 0):
        # Codes are among the stored numbers. One that is not there may be meant as a scaled one.
        is_stored = nodata is not None and stored.is_nodata(values, nodata).any()
        values = marked_missing(values, nodata)
        notes += stored.note_codes(values[stored.stray_codes(values)], nodata)
        values, nodata = values * scale + offset, None if is_stored else nodata
    values = marked_missing(values, nodata)
    if file.transform.is_identity:
        notes += ["Its ground control points are not used."] * bool(file.gcps[0])
        return Stored(values, ("-y", "x"), notes=(*notes,))
    dx, x_by_row, x, y_by_column, dy, y = file.transform[:6]
    skews = np.abs([x_by_row * file.height * dy, y_by_column * file.width * dx])
    if not dx * dy or skews.max() > 1e-6 * abs(dx * dy):
        raise InputError("its rows do not run along x. Resample it north-up, as gdalwarp does.")
    edges = x + dx * np.arange(file.width + 1), y + dy * np.arange(file.height + 1)
    axes = "-y" if dy < 0 else "y", "-x" if dx < 0 else "x"
    notes += [_DEGREES] if file.crs and file.crs.is_geographic else []
    return Stored(values, axes, tuple(map(np.sort, edges)), notes=(*notes,))
