"""Reads the sheets of an Excel workbook as lines of tab-separated text."""

from __future__ import annotations

import contextlib
import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from appliance.core.errors import InputError
from hw.errors import SetupError, require

LIMIT_MB = 300  # unpacked; a full sheet of a million rows and five columns fits


def is_workbook(path: Path) -> bool:
    """Return whether a file is an .xlsx workbook, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(2) == b"PK" and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def sheet_names(path: Path) -> list[str]:
    """Return the sheets that are not hidden."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def sheet_lines(path: Path, name: str) -> Iterator[str]:
    """Yield a line for each row. A formula gives the value that was saved with it."""
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs state a wrong size
        for row in sheet.iter_rows(values_only=True):
            yield "\t".join(map(_text, row)) + "\n"


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    text = "" if value is None else " ".join(str(value).replace("\t", " ").splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LIMIT_MB * 1e6:
                raise InputError(f"{path} unpacks to over {LIMIT_MB} MB. Save the table as CSV.")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they concern styles
                load = require("openpyxl", "formats").load_workbook
                book = load(file, read_only=True, data_only=True, keep_links=False)
            yield book
    except (InputError, SetupError):
        raise
    except Exception as error:  # the parser raises errors of every kind for a damaged file
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from error
