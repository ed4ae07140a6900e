"""The arrays that an XDMF file holds or points to."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.meshfiles.raw import MAX_BYTES, check_count, parse_numbers


def read_array(parent: Element, folder: Path) -> np.ndarray:
    """The DataItem of a Geometry, Topology or Attribute, in the shape that it announces."""
    item = parent.find("DataItem")
    sizes = [] if item is None else item.get("Dimensions", "").split()
    if item is None or not 0 < len(sizes) < 4 or not all(size.isdecimal() for size in sizes):
        raise InputError(f"its {parent.tag} has no DataItem with valid Dimensions.")
    shape = tuple(map(int, sizes))
    if len(shape) > 1:
        check_count(shape[0], f"rows in its {parent.tag}")
    if 8 * math.prod(max(size, 1) for size in shape) > MAX_BYTES:
        raise InputError(f"its {parent.tag} is larger than the limit of {MAX_BYTES:,} bytes.")
    storage, text = item.get("Format", "XML"), (item.text or "").strip()
    if storage.upper() == "XML":
        values = parse_numbers(text.encode(), np.float64)
    elif storage.upper() == "HDF":
        values = _dataset(text, folder, math.prod(shape))
    else:
        raise InputError(f"the data format '{storage}' is not supported. Write HDF or XML.")
    if values.size != math.prod(shape):
        raise InputError(
            f"the file is damaged: its {parent.tag} announces {math.prod(shape)} numbers "
            f"but has {values.size}."
        )
    return values.reshape(shape)


def is_whole(values: np.ndarray) -> bool:
    """Whether all values are integers, however they are stored."""
    if values.dtype.kind != "f":
        return True
    return bool(np.all((abs(values) < 2**53) & (values == values.round())))


def _dataset(address: str, folder: Path, size: int) -> np.ndarray:
    import h5py  # it loads an HDF5 library, which the other formats can do without

    file_name, _, name = address.rpartition(":")
    path = folder / file_name
    if not path.is_file():
        raise InputError(f"its data file {path} is missing. Copy it along with the .xdmf file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file.get(name)
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
                raise InputError(f"its data file {path} has no array of numbers at {name}.")
            if dataset.size != size:
                raise InputError(
                    f"its data file {path} has {dataset.size} numbers at {name}, not {size}: "
                    "the two files do not belong together."
                )
            return np.asarray(dataset[()])
    except OSError as error:
        raise InputError(f"its data file {path} is truncated or not HDF5 ({error}).") from None
