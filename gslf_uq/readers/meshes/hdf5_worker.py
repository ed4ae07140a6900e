"""The program that reads one array: hdf5_worker.py FILE NAME SIZE.

It writes the array to its output in NumPy's format, or exits with what is wrong with the file.
"""

import io
import sys

import h5py
import numpy as np


def main(path: str, name: str, size: str) -> None:
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file.get(name)
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
                sys.exit(f"it has no array of numbers at {name}.")
            if dataset.size != int(size):
                sys.exit(
                    f"it has {dataset.size} numbers at {name}, not {size}: "
                    "the two files do not belong together."
                )
            array = io.BytesIO()
            np.save(array, dataset[()])
    except OSError as error:
        sys.exit(f"it is truncated or not HDF5 ({' '.join(str(error).split())}).")
    sys.stdout.buffer.write(array.getbuffer())


if __name__ == "__main__":
    main(*sys.argv[1:])
