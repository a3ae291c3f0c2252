"""NumPy's `.npy` and `.npz` files. Pickled objects are never loaded, since they can run code."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Trace
from appliance.recording.importers.options import LIMIT_MB, ReadOptions
from appliance.recording.importers.vectors import traces_in, vectors_of

MAGIC = b"\x93NUMPY"


def is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {Path(name).suffix for name in archive.namelist()} == {".npy"}
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read vectors by name. A `.npy` file's columns are numbered, and a lone vector is the size."""
    try:
        arrays = dict(_arrays(path))
    except InputError:
        raise
    except Exception as error:  # the parser raises errors of every kind for a damaged file
        if "pickle" in str(error) or "Python objects" in str(error):
            raise _pickled(path) from error
        raise InputError(
            f"{path} cannot be read as a NumPy file ({error}). Copy it again."
        ) from error
    vectors: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        for field in array.dtype.names or ():
            vectors.update(vectors_of(f"{name}.{field}".lstrip("."), array[field]))
        own = dict(vectors_of(name or path.stem, array))
        if not name and len(own) > 1:
            own = {str(number): column for number, column in enumerate(own.values(), 1)}
        vectors.update(own)
    if (
        len(long := [one for one in vectors.items() if len(one[1]) > 1]) == 1
        and not options.pupil_column
    ):
        ((name, values),) = long
        if len(values) > 20 and (values[1:] > values[:-1]).all():
            raise InputError(f"{path} only ever rises, as times do. Give the file with the sizes.")
        options = replace(options, pupil_column=name)
    return traces_in(vectors, path, options)


def _arrays(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    too_large = InputError(f"{path} is over the limit of {LIMIT_MB} MB. Save the trace by itself.")
    if not is_npz(path):
        if path.stat().st_size > LIMIT_MB * 1e6:
            raise too_large
        yield "", np.load(path, mmap_mode="r", allow_pickle=False)
        return
    with np.load(path, allow_pickle=False) as archive:
        if sum(part.file_size for part in archive.zip.infolist()) > LIMIT_MB * 1e6:
            raise too_large
        plain = []
        for name in archive.files:
            try:
                plain.append((name, archive[name]))
            except ValueError as error:  # a pickled entry, such as settings beside the arrays
                if "pickle" not in str(error):
                    raise
        if not plain:
            raise _pickled(path)
        yield from plain


def _pickled(path: Path) -> InputError:
    return InputError(
        f"{path} is a NumPy file of pickled objects, as Facemap's _proc.npy is. Loading one can "
        "run any code, so it is not read. In Python, save the sizes alone with numpy.save; or "
        "have Facemap save a .mat file."
    )
