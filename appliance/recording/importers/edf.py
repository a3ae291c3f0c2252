"""EyeLink's EDF, through the maker's library in the eyelinkio package."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Trace
from appliance.recording.importers import edf_worker
from appliance.recording.importers.eyelink import eyelink_trace
from appliance.recording.importers.options import ReadOptions
from hw.errors import SetupError, require

MAGIC = b"SR_RESEARCH"


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read in another process: the library prints to stdout, and a damaged file can crash it."""
    require("eyelinkio", "formats")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in.edf").symlink_to(path.resolve())  # the library wants a plain ASCII name
        command = [sys.executable, edf_worker.__file__]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if done.returncode == edf_worker.NO_LIBRARY:
            raise SetupError(
                f"SR Research's EDF library does not load on this computer ({said}). "
                f"Convert {path.name} with edf2asc, and give the ASC file."
            )
        if done.returncode:
            raise InputError(
                f"{path} is damaged, or is no EyeLink file. Copy it from the Host PC again."
            )
        about = json.loads((folder / "about.json").read_text())
        eyes = {side: np.fromfile(folder / side).reshape(-1, 4) for side in ("left", "right")}
    eyes = {side: rows for side, rows in eyes.items() if rows.size}
    return [eyelink_trace(path, options, eyes, about["messages"], set(about["measures"]), True)]
