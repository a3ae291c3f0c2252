"""Pictures on disk as one sequence: a video, a TIFF stack, or a folder of images."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from hw.camera import Frame
from hw.errors import SetupError
from hw.video import probe_video, read_video

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm")


@dataclass(frozen=True)
class Footage:
    """`count` is an estimate. `stills` are unrelated pictures, timed a second apart."""

    path: Path
    frames: Callable[[], Iterator[Frame]]
    count: int
    names: tuple[str, ...] = ()
    stills: bool = False


def open_footage(path: Path, fps: float | None = None) -> Footage:
    """Return the pictures at `path`. With `fps`, a folder's are one sequence."""
    if path.is_dir() or (path.is_file() and path.suffix.lower() in IMAGE_SUFFIXES):
        files = list_images(path) if path.is_dir() else [path]
        names = tuple(file.name for file in files)
        return Footage(
            path, lambda: _timed(map(read_image, files), fps), len(files), names, not fps
        )
    info = probe_video(path)
    if fps:
        return Footage(path, lambda: _timed((f.image for f in read_video(path)), fps), info.frames)
    return Footage(path, lambda: read_video(path), info.frames)


def list_images(folder: Path) -> list[Path]:
    """Return a folder's images in the order of their numbers: 2 before 10."""
    files = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")
    ]
    if not files:
        raise SetupError(f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)}). Check the path.")
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(24), f.name.lower()))


def read_image(path: Path) -> NDArray[Any] | None:
    """Return a picture in grey, at 8 or 16 bits; None if it is broken."""
    try:
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_ANYDEPTH)
    except (OSError, cv2.error):
        return None
    return image if image is not None and image.dtype in (np.uint8, np.uint16) else None


def _timed(images: Iterable[NDArray[Any] | None], fps: float | None) -> Iterator[Frame]:
    return (Frame(image, number / (fps or 1), number) for number, image in enumerate(images))
