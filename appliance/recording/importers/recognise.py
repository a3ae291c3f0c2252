"""Tells a trace's format from its content. Names mislead: the PLR-3000's `.xls` is text."""

from __future__ import annotations

from pathlib import Path

from appliance.core.errors import InputError
from appliance.core.table import head_of, key, tables_in
from appliance.core.workbook import is_workbook
from appliance.recording.format import SAMPLE_COLUMNS, SAMPLES
from appliance.recording.importers import (
    asc,
    bids,
    deeplabcut,
    edf,
    matlab,
    plr3000,
    pupil_player,
    vendors,
)
from appliance.recording.importers.samples import no_samples

_OWN_KEYS = {key(name) for name in SAMPLE_COLUMNS}
_HEADERS = {
    "pupilbox": lambda keys: _OWN_KEYS.issubset(keys),
    "pupil-player": pupil_player.is_header,
    "plr3000": plr3000.is_header,
    "deeplabcut": deeplabcut.is_header,
    "smi": vendors.is_smi,
    "tobii": vendors.is_tobii,
    "meye": vendors.is_meye,
}
_OTHER_FILES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save the table as CSV, or unpack it.",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save the table as CSV.",
    b"\x89HDF": "an HDF5 file. Export the samples as CSV.",
    b"0       ": "in the European Data Format, which is not EyeLink's. Export the pupil as CSV.",
}


def file_of(path: Path) -> Path:
    """Return the file with the samples, given a folder or a BIDS description."""
    if path.is_dir():
        for name in (SAMPLES, pupil_player.FILE):
            if (path / name).is_file():
                return path / name
        raise InputError(
            f"{path} has no {SAMPLES} or {pupil_player.FILE}. "
            "Give a recording's folder, or the file with the samples."
        )
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the trace as a file, and give that.")
    if path.name.endswith("_physio.json"):
        tables = [path.with_suffix(suffix) for suffix in (".tsv.gz", ".tsv")]
        return next(filter(Path.is_file, tables), tables[0])
    return path


def format_of(path: Path) -> str:
    """Return one of the choices of `--format`."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if start.startswith(edf.MAGIC):
        return "edf"
    if (start.startswith(matlab.MAGIC) and b"MAT" in start[7:]) or path.suffix.lower() == ".mat":
        return "matlab"
    for magic, what in _OTHER_FILES.items():
        if (
            start.startswith(magic)
            and not is_workbook(path)
            and (magic.strip() != b"0" or path.suffix.lower() == ".edf")
        ):
            raise InputError(f"{path} is {what}")
    if path.name.endswith(bids.ENDINGS):
        return "bids"
    head = head_of(path)
    if not "".join(head).strip():
        raise no_samples(path, "It is empty. Check that it was saved and copied in full.")
    for table in tables_in(path):
        keys = table.keys
        for name, is_header in _HEADERS.items():
            if is_header(keys):
                return name
    return "asc" if asc.is_asc(path, head) else "csv"
