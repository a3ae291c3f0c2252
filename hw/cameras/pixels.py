"""Turns the bytes of a USB camera's frame into a grey picture, or None if they are damaged."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import simplejpeg
from numpy.typing import NDArray

FORMATS = ("GREY", "YUYV", "UYVY", "Y10", "Y12", "Y16", "MJPG")
"""In order of choice. Compression comes last."""

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_BLOCK_PX = {"420": (16, 16), "422": (16, 8), "440": (8, 16), "411": (32, 8)}  # else 8 x 8


def decode(data: bytes, name: str, width: int, height: int, line_bytes: int) -> NDArray[Any] | None:
    """Return the picture: uint16 for Y16, whose true depth is not known, and otherwise uint8."""
    if name == "MJPG":
        return _decode_jpeg(data, width, height)
    used = width if name == "GREY" else 2 * width
    line = max(line_bytes, used)
    if len(data) < line * height:
        return None
    rows = np.frombuffer(data, np.uint8, line * height).reshape(height, line)[:, :used]
    if name in ("YUYV", "UYVY"):
        return np.ascontiguousarray(rows[:, name.index("Y") :: 2])
    rows = np.ascontiguousarray(rows)
    if name == "GREY":
        return rows
    words = rows.view("<u2")
    return words if name == "Y16" else (words >> int(name[1:]) - 8).astype(np.uint8)


def _decode_jpeg(data: bytes, width: int, height: int) -> NDArray[Any] | None:
    """Return a JPEG in grey, or None if it is damaged.

    OpenCV would print libjpeg's warnings, and hand back a damaged picture as good.
    """
    image = np.empty((height, width), np.uint8)
    if data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):  # cut off
        return None
    try:
        *size, _, sampling = simplejpeg.decode_jpeg_header(data, strict=False)
        if size != [height, width]:
            return None
        try:
            simplejpeg.decode_jpeg(data, "GRAY", buffer=image)
        except ValueError as warning:
            # Padding is harmless, and the picture has been decoded. But libjpeg gives only its
            # first warning, so padding would hide damage further on.
            if "extraneous bytes" not in str(warning) or _lacks_restarts(data, image, sampling):
                return None
    except (KeyError, ValueError):
        return None
    return image


def _lacks_restarts(data: bytes, image: NDArray[Any], sampling: str) -> bool:
    """Say whether a JPEG has lost any of the restart markers that its header promises."""
    scan = data.rfind(b"\xff\xda")
    at = data.rfind(b"\xff\xdd\x00\x04", 0, scan)
    if at < 0 or not (interval := int.from_bytes(data[at + 4 : at + 6], "big")):
        return False
    across, down = _BLOCK_PX.get(sampling, (8, 8))
    blocks: int = math.ceil(image.shape[1] / across) * math.ceil(image.shape[0] / down)
    return len(_RESTART.findall(data, scan)) < math.ceil(blocks / interval) - 1
