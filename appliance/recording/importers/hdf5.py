"""Opens HDF5 files, which NWB, DeepLabCut and MATLAB 7.3 all write."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.recording.importers.options import LIMIT_MB
from hw.errors import SetupError, require


def is_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
    return False


@contextlib.contextmanager
def opened(path: Path, what: str, fix: str) -> Iterator[Any]:
    """Yield the file's root. Whatever goes wrong in reading it becomes one plain message."""
    try:
        with require("h5py", "formats").File(path, "r") as tree:
            yield tree
    except (InputError, SetupError):
        raise
    except Exception as error:  # the library raises errors of every kind for a damaged file
        raise InputError(f"{path} cannot be read as {what} ({error}). {fix}") from error


def values(dataset: Any) -> np.ndarray:
    """Return a dataset, unless it unpacks to more than any trace."""
    if dataset.size * dataset.dtype.itemsize > LIMIT_MB * 1e6:
        raise ValueError(f"{dataset.name} is over the limit of {LIMIT_MB} MB")
    return np.asarray(dataset[()])


def text(value: object) -> str:
    """Return an attribute or an entry as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
