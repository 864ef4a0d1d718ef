"""Samples in an HDF5 file."""

from pathlib import Path
from typing import Any

import numpy as np


class Hdf5Array:
    """A dataset of one or two dimensions, whose file is opened for each read."""

    def __init__(self, dataset: Any, time_axis: int) -> None:
        self.path, self.name = Path(dataset.file.filename).absolute(), dataset.name
        self.time_axis, self.dtype = time_axis, dataset.dtype
        n_times = dataset.shape[time_axis]
        self.shape = (dataset.size // max(n_times, 1), n_times)

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""
        import h5py

        low, high = int(min(rows)), int(max(rows)) + 1
        with h5py.File(self.path, "r") as file:
            dataset = file[self.name]
            if dataset.ndim == 1:
                data = dataset[start:stop][None]
            elif self.time_axis == 0:
                data = dataset[start:stop, low:high].T
            else:
                data = dataset[low:high, start:stop]
        return data[np.asarray(rows) - low]
