"""The arrays that an XDMF file holds or points to."""

import io
import math
import os
import subprocess
import sys
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.raw import MAX_BYTES, check_count, parse_numbers

_WORKER = Path(__file__).with_name("hdf5_worker.py")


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
    """Read in a process of its own: h5py cannot load beside the HDF5 that DOLFINx makes global."""
    file_name, _, name = address.rpartition(":")
    path = folder / file_name
    if not path.is_file():
        raise InputError(f"its data file {path} is missing. Copy it along with the .xdmf file.")
    worker = subprocess.run(
        [sys.executable, "-P", _WORKER, path, name, str(size)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        # A parallel h5py imports mpi4py, which must not join the job that started this process.
        env=os.environ | {"MPI4PY_RC_INITIALIZE": "0"},
    )
    if worker.returncode:
        lines = worker.stderr.decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else f"h5py stopped with status {worker.returncode}."
        raise InputError(f"its data file {path} cannot be read: {cause}")
    return np.load(io.BytesIO(worker.stdout))
