"""Tells a trace's format from its content. Names mislead: the PLR-3000's `.xls` is text."""

from __future__ import annotations

import re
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
    hdf5,
    matlab,
    numpy_files,
    nwb,
    plr3000,
    pupil_player,
    sleap,
    trackers,
    xdf,
)
from appliance.recording.importers.samples import no_samples
from hw.media.kinds import IMAGE_SUFFIXES, VIDEO_SUFFIXES

_OWN_KEYS = {key(name) for name in SAMPLE_COLUMNS}
_HEADERS = {
    "pupilbox": lambda keys: _OWN_KEYS.issubset(keys),
    "pupil-player": pupil_player.is_header,
    "plr3000": plr3000.is_header,
    "deeplabcut": deeplabcut.is_header,
    "sleap": sleap.is_header,
    "gazepoint": trackers.is_gazepoint,
    "imotions": trackers.is_imotions,
    "smi": trackers.is_smi,
    "tobii": trackers.is_tobii,
    "meye": trackers.is_meye,
}
_AS_CSV = "Export the time and the pupil's size as CSV."
_RAW_PUPIL_CORE = "a raw Pupil Capture recording. Export it with Pupil Player's Raw Data Exporter."
_SLEAP = "a SLEAP file. In SLEAP, choose File, Export Analysis CSV."
_BY_START = {
    b"PK\x03\x04": "a zip archive or another kind of spreadsheet. Unpack it, or save it as CSV.",
    b"\xd0\xcf\x11\xe0": "a spreadsheet of old Excel, or has a password. Save it as .xlsx or CSV.",
    b"PAR1": "a Parquet table. In Python: pandas.read_parquet(file).to_csv('trace.csv').",
    b"ARROW1": "a Feather table. In Python: pandas.read_feather(file).to_csv('trace.csv').",
    b"SQLite format": f"an SQLite database. {_AS_CSV}",
    b"TDSm": f"a LabVIEW TDMS file. {_AS_CSV}",
    b"ABF": f"an Axon file. {_AS_CSV}",
    b"$FL2": "an SPSS file. Save it as CSV.",
    b"%PDF": "a PDF document. Give the table of samples.",
    b"Brain Vision": f"a BrainVision header. {_AS_CSV}",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle. Loading one can run any code, so it is not read. Save the table as CSV.",
    ),
}
_BY_SUFFIX = {
    ".edf": "in the European Data Format, which is not EyeLink's. Export the pupil as CSV.",
    ".idf": "SMI's binary format. Convert it to text with SMI's IDF Converter.",
    ".pldata": _RAW_PUPIL_CORE,
    ".slp": _SLEAP,
    ".sbx": "a Scanbox imaging file. Give the .mat file with the eye's areas.",
    ".acq": f"a Biopac AcqKnowledge file. {_AS_CSV}",
    ".fif": "an MNE file. In Python: raw.to_data_frame().to_csv('trace.csv').",
    **dict.fromkeys((".smr", ".smrx"), f"a Spike2 file. {_AS_CSV}"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "an R file. In R, save the table with write.csv."),
    **dict.fromkeys(
        (*VIDEO_SUFFIXES, *IMAGE_SUFFIXES),
        "a video or a picture. Find its pupil first, with pupilbox measure.",
    ),
}


def file_of(path: Path) -> Path:
    """Return the file with the samples, given a folder or a BIDS description."""
    if path.is_dir():
        for name in (SAMPLES, pupil_player.FILE):
            if (path / name).is_file():
                return path / name
        if (path / "pupil.pldata").is_file():
            raise InputError(f"{path} is {_RAW_PUPIL_CORE} Then give the export's folder.")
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
    if start.startswith(xdf.MAGIC):
        return "xdf"
    if start.startswith(numpy_files.MAGIC) or (start[:2] == b"PK" and numpy_files.is_npz(path)):
        return "numpy"
    if hdf5.is_hdf5(path):
        return _hdf5_format(path)
    what = next((what for magic, what in _BY_START.items() if start.startswith(magic)), None)
    if path.suffix.lower() != ".edf" or start.startswith(b"0       "):
        what = what or _BY_SUFFIX.get(path.suffix.lower())
    if what and not is_workbook(path):
        raise InputError(f"{path} is {what}")
    if path.name.endswith(bids.ENDINGS):
        return "bids"
    head = head_of(path)
    if not "".join(head).strip():
        raise no_samples(path, "It is empty. Check that it was saved and copied in full.")
    if re.match(r'\s*(\[\s*)?\{\s*"', "".join(head[:3])):
        raise InputError(f"{path} is JSON, which has no fixed layout for samples. {_AS_CSV}")
    for table in tables_in(path):
        keys = table.keys
        for name, is_header in _HEADERS.items():
            if is_header(keys):
                return name
        if sleap.has_only_points(table.names):
            return "sleap"
    return "asc" if asc.is_asc(path, head) else "csv"


def _hdf5_format(path: Path) -> str:
    with hdf5.opened(path, "an HDF5 file", "Copy it again.") as tree:
        if nwb.is_nwb(tree):
            return "nwb"
        if deeplabcut.is_hdf5(tree):
            return "deeplabcut"
        if "node_names" in tree or "videos_json" in tree:
            raise InputError(f"{path} is {_SLEAP}")
        maker = "from PsychoPy's ioHub" if "data_collection" in tree else "of an unknown layout"
    raise InputError(f"{path} is an HDF5 file {maker}. {_AS_CSV}")
