"""The recordings in the data folder. No link is followed, so nothing outside it can be read."""

from __future__ import annotations

import contextlib
import json
import os
import stat
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from flask import abort

from appliance.recording.format import HEADER

REPORT = Path("report", "report.html")
_LISTED = 100
_PIECE_BYTES = 1 << 18
_HEADER_BYTES = 1 << 20


def _is_plain(folder: Path, inner: Path) -> bool:
    """Say whether `inner` is an ordinary file below `folder`, with no link on the way."""
    path = folder / inner
    try:
        linked = any((folder / step).is_symlink() for step in inner.parents)
        return not linked and stat.S_ISREG(path.lstat().st_mode)
    except (OSError, ValueError):
        return False


def _files(folder: Path) -> list[Path]:
    found = (Path(top, n).relative_to(folder) for top, _, names in os.walk(folder) for n in names)
    return sorted(inner for inner in found if _is_text(str(inner)) and _is_plain(folder, inner))


def _is_text(name: str) -> bool:
    return name.encode(errors="replace").decode() == name


def has_report(folder: Path) -> bool:
    return _is_plain(folder, REPORT)


class Library:
    """Lists the recordings, and finds their files.

    A recording is named by its folder, which lies directly in the data folder.
    """

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()

    def find(self, name: str) -> Path:
        if not self._holds(name):
            abort(404, f"The data folder has no recording {name[:80]!r}. It may have been moved.")
        return self.root / name

    def _holds(self, name: str) -> bool:
        simple = name not in ("", ".", "..") and "/" not in name and _is_text(name)
        return simple and _is_plain(self.root / name, Path(HEADER))

    def newest(self) -> tuple[list[dict[str, Any]], int]:
        """Return facts of the latest recordings, and how many there are in all."""
        found = []
        for folder in self.root.iterdir() if self.root.is_dir() else ():
            with contextlib.suppress(OSError):  # it was just moved away
                if self._holds(folder.name):
                    found.append(((folder / HEADER).stat().st_mtime, folder))
        return [_describe(folder) for _, folder in sorted(found)[::-1][:_LISTED]], len(found)


def _describe(folder: Path) -> dict[str, Any]:
    header, size_bytes = {}, 0
    with contextlib.suppress(OSError, ValueError, RecursionError):  # it can still be downloaded
        size_bytes = sum((folder / inner).stat().st_size for inner in _files(folder))
        with (folder / HEADER).open("rb") as file:
            header = json.loads(file.read(_HEADER_BYTES))
    header = header if isinstance(header, dict) else {}
    return {
        "name": folder.name,
        "start_time": str(header.get("start_time", "")),
        "complete": header.get("complete") is True,
        "size_bytes": size_bytes,
        "report": has_report(folder),
    }


class _ForwardOnlyFile:
    """A file that cannot seek, so that `zipfile` writes strictly forwards."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._pieces.append(data)
        return len(data)

    def flush(self) -> None:
        pass

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def pieces(path: Path) -> Iterator[bytes]:
    """Yield a file bit by bit."""
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW)) as file:
        while piece := file.read(_PIECE_BYTES):
            yield piece


def zipped(folder: Path) -> Iterator[bytes]:
    """Yield a folder as a ZIP file, bit by bit. It is not compressed, to spare the processor."""
    spout = _ForwardOnlyFile()
    with zipfile.ZipFile(cast(IO[bytes], spout), "w") as archive:
        for inner in _files(folder):
            path = folder / inner
            entry = zipfile.ZipInfo.from_file(path, folder.name / inner, strict_timestamps=False)
            with archive.open(entry, "w") as member:
                for piece in pieces(path):
                    member.write(piece)
                    yield spout.drain()
    yield spout.drain()
