"""NumPy's .npy and .npz."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.rasters.stored import Layout, Stored, check_size, choose, marked_missing


def read_numpy(path: Path, array: str | None, _: Layout, nodata: float | None) -> Stored:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(values, np.lib.npyio.NpzFile):
            with values as archive:
                values = archive[choose(array, archive.files)]
        elif array is not None:
            raise InputError("it holds one array, without a name. Leave `array` out.")
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is truncated, or no array of numbers ({error}).") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise InputError("it must hold an array of real numbers.")
    check_size(values.size)
    return Stored(marked_missing(np.array(values, dtype=float), nodata))
