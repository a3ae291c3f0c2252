"""`calibration.json`. A table of spectra, as PyPlr and pysilsub keep them, reads as one too."""

from __future__ import annotations

import hashlib
import json
from datetime import datetime
from pathlib import Path

import numpy as np

from appliance import __version__
from appliance.core.atomic import write_whole
from appliance.core.errors import InputError
from appliance.core.textfile import read_text
from appliance.light.calibration import Calibration, Measurement
from appliance.light.photometry import WAVELENGTHS_NM
from appliance.light.spectra_files import read_spectra
from hw.errors import SetupError
from hw.light.dsf import FULL, whole

NAME = "calibration.json"
_FORMAT_VERSION = 1


def fingerprint(calibration: Calibration) -> str:
    """Return a hash of the measurements, by which a recording names its calibration."""
    digest = hashlib.sha256()
    for channel in calibration.channels:
        digest.update(channel.settings.tobytes() + channel.spectra.tobytes())
    return digest.hexdigest()


def check_unused(folder: Path) -> None:
    """Raise InputError if `folder` cannot take a new calibration."""
    if (folder / NAME).exists() or folder.is_file():
        raise InputError(f"{folder} is in use, and is kept as it is. Give a new folder.")


def write_calibration(calibration: Calibration, folder: Path) -> Path:
    """Write a new calibration; none is ever overwritten."""
    check_unused(folder)
    content = {
        "format_version": _FORMAT_VERSION,
        "about": {
            **calibration.about,
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "pupilbox": __version__,
        },
        "unit": "W/m2/nm",
        "wavelengths_nm": WAVELENGTHS_NM.tolist(),
        "channels": [
            {
                "beta_fit": channel.beta_fit(),
                "settings": channel.settings.astype(int).tolist(),
                "spectra": [[float(f"{value:.6g}") for value in row] for row in channel.spectra],
            }
            for channel in calibration.channels
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(folder / NAME, json.dumps(content, separators=(",", ":")).encode())
    return folder / NAME


def load_calibration(path: str | Path) -> Calibration:
    """Read a calibration's folder or file, or a CSV table of its spectra in W/m2/nm."""
    path = Path(path, NAME) if Path(path).is_dir() else Path(path)
    text = read_text(path, 40)
    if not text.lstrip().startswith("{"):
        found = read_spectra(path)
        measured = found.measurements(found.irradiances("W/m2/nm", None))
        return Calibration(measured, {"source": path.name})
    try:
        content = json.loads(text)
        if content["format_version"] != _FORMAT_VERSION:
            raise InputError(f"{path} is in a newer format than this pupilbox reads. Upgrade it.")
        if content["unit"] != "W/m2/nm" or content["wavelengths_nm"] != WAVELENGTHS_NM.tolist():
            raise ValueError("its unit or wavelengths were changed")
        if not 0 < (content["about"].get("field_deg") or 180) <= 180:
            raise ValueError("field_deg is not an angle")
        return Calibration(
            [
                as_measurement(index, setting, spectrum)
                for index, channel in enumerate(content["channels"])
                for setting, spectrum in zip(channel["settings"], channel["spectra"], strict=True)
            ],
            content["about"],
        )
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        SetupError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is no calibration ({error!s:.100}). Copy it again, or make "
            "one with `pupilbox light calibrate`."
        ) from error


def as_measurement(channel: object, setting: object, spectrum: object) -> Measurement:
    """Check values from a file. Raises ValueError, TypeError or SetupError."""
    values = np.array(spectrum, dtype=float)
    if values.shape != WAVELENGTHS_NM.shape or not ((values >= 0) & (values < 1e9)).all():
        raise ValueError("a spectrum is not 401 numbers of 0 or more")
    return whole(channel, 0, 9, "a channel"), whole(setting, 0, FULL, "a setting"), values
