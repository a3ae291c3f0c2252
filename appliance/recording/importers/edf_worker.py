"""A program that unpacks `in.edf` in its working folder, for `edf.py`.

`eyelinkio.read_edf` numbers the samples and drops their times, which closes the pauses between
recording blocks. So this calls the package's bindings to the maker's library.
"""

from __future__ import annotations

import ctypes
import importlib
import json
import struct
import sys
from pathlib import Path

NO_LIBRARY = 3
_SAMPLE, _MESSAGE, _RECORDING = 200, 24, 30
_LEFT, _RIGHT, _HALF_MS = 0x8000, 0x4000, 0x0002
_ROW = struct.Struct("4d")


def main() -> int:
    """Write each eye's time, x, y and size as doubles, and all else as `about.json`."""
    try:
        api = importlib.import_module("eyelinkio.edf._edf2py")
    except (ImportError, OSError, AssertionError) as error:
        print(error, file=sys.stderr)
        return NO_LIBRARY
    status = ctypes.c_int(1)
    file = api.edf_open_file(b"in.edf", 2, 1, 1, ctypes.byref(status))
    if not file or status.value:
        return 1
    messages, measures = [], []
    with Path("left").open("wb") as left, Path("right").open("wb") as right:
        while kind := api.edf_get_next_data(file):
            item = api.edf_get_float_data(file).contents
            if kind == _SAMPLE:
                sample = item.fs
                time_ms = sample.time + (0.5 if sample.flags & _HALF_MS else 0)
                for eye, (bit, out) in enumerate(((_LEFT, left), (_RIGHT, right))):
                    if sample.flags & bit:
                        out.write(
                            _ROW.pack(time_ms, sample.gx[eye], sample.gy[eye], sample.pa[eye])
                        )
            elif kind == _MESSAGE and item.fe.message:
                string = item.fe.message.contents
                text = ctypes.string_at(ctypes.addressof(string) + 2, max(string.len, 0))
                messages.append((item.fe.sttime, text.decode(errors="replace").strip("\0 \r\n")))
            elif kind == _RECORDING and item.rec.state:
                measures.append("diameter" if item.rec.pupil_type else "area")
    Path("about.json").write_text(json.dumps({"messages": messages, "measures": measures}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
