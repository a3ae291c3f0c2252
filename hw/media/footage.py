"""Pictures on disk as one sequence: a video, a TIFF stack, or a folder of images."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings, simplefilter

import cv2
import numpy as np
from numpy.typing import NDArray

from hw.cameras.camera import Frame
from hw.errors import SetupError
from hw.media.kinds import IMAGE_SUFFIXES, VIDEO_SUFFIXES, TooLargeError, check_size
from hw.media.video import probe_video, read_video

if TYPE_CHECKING:
    from hw.media.tiff import Stack


_SAME_RATE = 0.02


@dataclass(frozen=True)
class Footage:
    """An opened source of pictures.

    `count` is an estimate. `stills` are unrelated pictures, timed a second apart. For pictures,
    `names` holds the file of each frame that has been read so far.
    """

    path: Path
    frames: Callable[[], Iterator[Frame]]
    count: int
    names: Sequence[str] = ()
    stills: bool = False
    warnings: tuple[str, ...] = ()
    duration_s: float | None = None

    def seems_cut(self, frames: int, last_s: float) -> bool:
        """Say whether a tenth is missing, given how many frames it gave and the last one's time."""
        to_its_end = self.duration_s is not None and last_s >= 0.9 * self.duration_s
        return frames < 0.9 * self.count - 1 and not to_its_end


def open_footage(path: Path, fps: float | None = None, need_times: bool = True) -> Footage:
    """Return the pictures at `path`. With `fps`, they are one sequence at that rate.

    A video that states no times is refused without `fps`, unless the caller does not need them.
    """
    if path.is_dir():
        return _open_folder(path, fps)
    if path.is_file() and path.suffix.lower() in IMAGE_SUFFIXES:
        return _open_picture(path, fps)
    info = probe_video(path, need_times and not fps)
    warnings = _other_rate(path, info.fps if info.timed else None, fps)
    if info.pixel_aspect != 1:
        warnings += (
            f"The pixels of {path} are not square ({info.pixel_aspect:.3g} as wide as high), so "
            f"its frames are stretched to {info.width_px} x {info.height_px}. Sizes, the region "
            "and the scale are in those pixels.",
        )

    def frames() -> Iterator[Frame]:
        own = read_video(path, need_times=False)
        return _timed((frame.image for frame in own), fps) if fps else own

    return Footage(path, frames, info.frames, warnings=warnings, duration_s=info.duration_s)


def _other_rate(path: Path, own_fps: float | None, fps: float | None) -> tuple[str, ...]:
    if not fps or not own_fps or abs(own_fps / fps - 1) <= _SAME_RATE:
        return ()
    return (
        f"{path} has its own rate of {own_fps:.4g} fps, but is timed at the {fps:g} of --fps. "
        "Leave out --fps if the file is right.",
    )


def _stack(path: Path) -> Stack | None:
    if path.suffix.lower() not in (".tif", ".tiff"):
        return None
    from hw.media.tiff import open_stack  # only TIFF needs Pillow

    return open_stack(path)


def _open_picture(path: Path, fps: float | None) -> Footage:
    stack = _stack(path)
    if stack and stack.pages > 1:
        rate = fps or stack.fps
        unknown = f"{path} has no frame rate, so its pages are unrelated stills. Give --fps."
        return Footage(
            path,
            lambda: _timed(stack.read(), rate),
            stack.pages,
            stills=not rate,
            warnings=_other_rate(path, stack.fps, fps) if rate else (unknown,),
        )
    image = next(stack.read()) if stack else read_image(path)
    if image is None:
        raise SetupError(f"{path} cannot be read as a picture. Save it again, with 8 or 16 bits.")
    return Footage(path, lambda: _timed([image], fps), 1, (path.name,), not fps)


def _open_folder(folder: Path, fps: float | None) -> Footage:
    files = list_images(folder)
    names: list[str] = []

    def images() -> Iterator[NDArray[Any] | None]:
        names.clear()
        for file in files:  # a long film is often split over several stacks
            for image in _pages(file):
                names.append(file.name)
                yield image

    warnings = []
    if fps and (gap := _first_gap(files)):
        warnings.append(f"The numbers in {folder} skip after {gap.name}; times count the files.")
    if _listed(folder, VIDEO_SUFFIXES):
        warnings.append(f"Only the pictures in {folder} are read. To measure a video, name it.")
    return Footage(
        folder, lambda: _timed(images(), fps), len(files), names, not fps, tuple(warnings)
    )


def _pages(file: Path) -> Iterable[NDArray[Any] | None]:
    try:
        return stack.read() if (stack := _stack(file)) else [read_image(file)]
    except TooLargeError:
        raise
    except SetupError:
        return [None]


def _first_gap(files: Sequence[Path]) -> Path | None:
    """Return the file after which the numbers first rise by more than their usual step."""
    numbers = [int(["0", *re.findall(r"[0-9]+", file.stem)][-1]) for file in files]
    steps = [after - before for before, after in pairwise(numbers)]
    usual = statistics.median_low(steps) if steps else 0
    gaps = (file for file, step in zip(files, steps, strict=False) if 0 < 1.5 * usual < step)
    return next(gaps, None)


def _listed(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """Return a folder's files of some kinds in the order of their numbers: 2 before 10."""
    files = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in suffixes and not file.name.startswith(".")
    ]
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(24), f.name.lower()))


def list_images(folder: Path) -> list[Path]:
    """Return a folder's images in order."""
    if not (files := _listed(folder, IMAGE_SUFFIXES)):
        raise SetupError(f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)}). Check the path.")
    return files


def videos_within(path: Path) -> list[Path]:
    """Return the videos of a folder that holds no images; otherwise nothing."""
    only_videos = path.is_dir() and not _listed(path, IMAGE_SUFFIXES)
    return _listed(path, VIDEO_SUFFIXES) if only_videos else []


def read_image(path: Path) -> NDArray[Any] | None:
    """Return a picture in grey, at 8 or 16 bits; None if it is broken."""
    try:
        _check_header(path)
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_ANYDEPTH)
    except (OSError, cv2.error):
        return None
    return image if image is not None and image.dtype in (np.uint8, np.uint16) else None


def _check_header(path: Path) -> None:
    from PIL import Image  # slow to import, and videos do not need it

    try:
        with catch_warnings():
            simplefilter("ignore")
            with Image.open(path) as picture:
                check_size(path, *picture.size)
    except Image.DecompressionBombError as error:
        raise TooLargeError(path) from error
    except (OSError, ValueError, SyntaxError) as error:
        if path.suffix.lower() not in (".tif", ".tiff"):  # OpenCV knows more kinds of TIFF
            raise OSError("its size is not known") from error


def _timed(images: Iterable[NDArray[Any] | None], fps: float | None) -> Iterator[Frame]:
    return (Frame(image, number / (fps or 1), number) for number, image in enumerate(images))
