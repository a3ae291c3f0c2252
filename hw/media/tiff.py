"""TIFF stacks, read a page at a time. OpenCV's reader starts from the first page for each."""

from __future__ import annotations

import contextlib
import io
import itertools
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.Image import DecompressionBombError
from PIL.TiffImagePlugin import (
    IMAGEDESCRIPTION,
    STRIPBYTECOUNTS,
    STRIPOFFSETS,
    ImageFileDirectory_v2,
    TiffImageFile,
)

from hw.errors import SetupError
from hw.media.kinds import check_size

# Pillow raises any of these for a damaged file.
_DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    SyntaxError,
    struct.error,
    DecompressionBombError,
)
# Size, depth, compression, colour, fill order, orientation, layout, predictor, palette and such.
_PIXEL_TAGS = (256, 257, 258, 259, 262, 266, 274, 277, 278, 284, 317, 320, 338, 339, 347, 530, 532)
_RAW_TYPES = {"L": "u1", "I;16": "<u2", "I;16B": ">u2"}


@dataclass(frozen=True)
class Stack:
    """What a TIFF stack says about itself.

    `fps` is known only if ImageJ saved it.
    """

    path: Path
    pages: int
    fps: float | None

    def read(self) -> Iterator[NDArray[Any] | None]:
        """Yield each page in grey, at 8 or 16 bits; None for a broken one."""
        return _read(self.path)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow warns of the damage that it then raises
        yield


def _imagej(stack: TiffImageFile, key: str) -> float:
    """Return a number from ImageJ's description of a stack, or 0."""
    text = str(stack.tag_v2.get(IMAGEDESCRIPTION, ""))
    found = re.search(rf"^{key}=(\d+\.?\d*(E-?\d+)?)$", text, re.MULTILINE | re.IGNORECASE)
    other_unit = key == "finterval" and re.search(r"^tunit=(?!s)", text, re.MULTILINE)
    return float(found[1]) if found and text.startswith("ImageJ") and not other_unit else 0


def _seek_pages(stack: TiffImageFile) -> Iterator[bool]:
    """Turn to each page, and say whether its header is whole."""
    whole = True
    for page in itertools.count():
        try:
            with _quiet():
                stack.seek(page)
            whole = True
        except EOFError:
            return
        except _DAMAGE:
            if not whole or not stack.tag_v2.next:  # the chain of pages is cut
                return
            whole = False
        yield whole


def open_stack(path: Path) -> Stack | None:
    """Count a TIFF file's pages. Return None if it cannot be opened."""
    try:
        with _quiet(), TiffImageFile(path) as stack:
            if stack.mode == "F":
                raise SetupError(f"{path} holds floating-point pixels. Save it with 8 or 16 bits.")
            period_s, claimed = _imagej(stack, "finterval"), int(_imagej(stack, "images"))
            pages = 0
            for whole in _seek_pages(stack):
                pages += 1
                if whole:
                    check_size(path, *stack.size)
            return Stack(path, max(pages, claimed), 1 / period_s if period_s else None)
    except _DAMAGE:
        return None


def _read(path: Path) -> Iterator[NDArray[Any] | None]:
    with _quiet():
        stack = TiffImageFile(path)
    with stack:
        claimed = int(_imagej(stack, "images"))
        raw = stack.mode in _RAW_TYPES and stack.info["compression"] == "raw"
        if claimed > 1 and raw and not _chained(stack):
            # ImageJ writes pixels back to back, and over 4 GB gives only the first page a header.
            yield from _read_raw(path, stack, claimed)
        else:
            yield from (_pixels(stack) if whole else None for whole in _seek_pages(stack))


def _chained(stack: TiffImageFile) -> bool:
    """Say whether the file holds a second page's header. ImageJ puts those at the very end."""
    return bool(0 < stack.tag_v2.next < Path(str(stack.filename)).stat().st_size)


def _read_raw(path: Path, stack: TiffImageFile, pages: int) -> Iterator[NDArray[Any] | None]:
    kind, count = np.dtype(_RAW_TYPES[stack.mode]), stack.width * stack.height
    with path.open("rb") as file:
        file.seek(stack.tag_v2[STRIPOFFSETS][0])
        for _ in range(pages):
            pixels = np.fromfile(file, kind, count)
            if len(pixels) < count:
                yield None
                return
            yield pixels.astype(kind.newbyteorder("=")).reshape(stack.height, -1)


def _page_as_file(stack: TiffImageFile) -> TiffImageFile:
    """Return a compressed page as a file of its own: libtiff walks all the pages to decode one."""
    tags = stack.tag_v2
    if stack.info["compression"] == "raw" or STRIPOFFSETS not in tags:
        return stack
    sizes = tags[STRIPBYTECOUNTS]
    if sum(sizes) > 16 * stack.width * stack.height + 4096:
        raise ValueError("the strips are larger than any picture of this size")
    header = ImageFileDirectory_v2(prefix=tags.prefix)
    header.update({tag: tags[tag] for tag in _PIXEL_TAGS if tag in tags})
    header[STRIPBYTECOUNTS] = sizes
    header[STRIPOFFSETS] = tuple(itertools.accumulate(sizes[:-1], initial=0))  # from its end
    page = io.BytesIO()
    header.save(page)
    with Path(str(stack.filename)).open("rb") as file:
        for offset, size in zip(tags[STRIPOFFSETS], sizes, strict=True):
            file.seek(offset)
            page.write(file.read(size))
    page.seek(0)
    return TiffImageFile(page)


def _pixels(stack: TiffImageFile) -> NDArray[Any] | None:
    try:
        with _quiet():
            page = _page_as_file(stack)
            if page.mode.startswith("I"):  # microscopes save signed pixels, with black near 0
                return np.asarray(np.clip(np.asarray(page), 0, 65535), np.uint16)
            return np.array(page.convert("L"))
    except _DAMAGE:
        return None
