"""Which pictures and videos are read: their names' endings and their largest size."""

from __future__ import annotations

from pathlib import Path

from hw.errors import SetupError

MAX_PIXELS = 8192 * 8192
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm")
VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".avi", ".mkv", ".wmv", ".mov", ".webm", ".mpg", ".mpeg"),
    *(".h264", ".264", ".h265", ".hevc", ".mjpeg", ".mjpg", ".mj2", ".mts"),
)


class TooLargeError(SetupError):
    """A picture would take too much memory to decode."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} has pictures of over 8192 x 8192 pixels. Crop it to the eye.")


def check_size(path: Path, width_px: int, height_px: int) -> None:
    """Refuse a picture by the size in its header, before it is decoded."""
    if width_px * height_px > MAX_PIXELS:
        raise TooLargeError(path)
