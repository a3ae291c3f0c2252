"""Text files as people really save them: gzipped or not, in any common encoding."""

from __future__ import annotations

import codecs
import gzip
import zlib
from pathlib import Path

from appliance.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_mb: float) -> str:
    """Return a file's text with plain newlines. Refuse one that unpacks to over `limit_mb`."""
    limit = int(limit_mb * 1e6)
    too_large = InputError(f"{path} is over the limit of {limit_mb:g} MB. Is it the right file?")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(
                limit + 1
            )
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if len(data) > limit:
        raise too_large
    text = _decode(data)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text (UTF-8).")
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
