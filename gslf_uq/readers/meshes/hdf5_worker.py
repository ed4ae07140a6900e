"""The worker that reads one array into NumPy's format: hdf5_worker.py FILE NAME SIZE OUT."""

import sys
from pathlib import Path

import h5py
import numpy as np


def main(path: str, name: str, size: str, out: str) -> None:
    refusal = f"Refusal: its data file {path} cannot be read: it"
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file.get(name)
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
                sys.exit(f"{refusal} has no array of numbers at {name}.")
            if dataset.size != int(size):
                sys.exit(
                    f"{refusal} has {dataset.size} numbers at {name}, not {size}: "
                    "the two files do not belong together."
                )
            values = dataset[()]
    except OSError as error:
        sys.exit(f"{refusal} is truncated or not HDF5 ({' '.join(str(error).split())}).")
    with Path(out).open("wb") as result:
        np.save(result, values)


if __name__ == "__main__":
    main(*sys.argv[1:])
