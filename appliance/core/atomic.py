"""Writes a file so that a crash or a power cut leaves either the old one or the new one."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to. If the block succeeds, that file takes `path`'s place."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        _sync(draft)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    sync_folder(path.parent)


def write_whole(path: Path, content: bytes, mode: int | None = None) -> None:
    """Replace a file's content, and give it the permissions `mode` if there are any."""
    with replacing(path) as draft:
        draft.write_bytes(content)
        if mode is not None:
            draft.chmod(mode)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the file system can."""
    with contextlib.suppress(OSError):
        _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
