"""Text files as people really save them: gzipped or not, in any common encoding."""

from __future__ import annotations

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

from appliance.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK_BYTES = 1 << 18
_LINE_LIMIT = 4_000_000


def read_text(path: Path, limit_mb: float) -> str:
    """Return a file's text with plain newlines. Refuse one that unpacks to over `limit_mb`."""
    return "".join(_texts(path, limit_mb))


def read_lines(path: Path, limit_mb: float) -> Iterator[str]:
    """Yield the lines of `read_text` with their newlines, never holding the whole file."""
    rest = ""
    for text in _texts(path, limit_mb):
        *lines, rest = (rest + text).split("\n")
        yield from [line + "\n" for line in lines]
        if len(rest) > _LINE_LIMIT:
            raise InputError(
                f"{path} has a line of over {_LINE_LIMIT} characters. Is it the right file?"
            )
    if rest:
        yield rest


def check_length(path: Path, limit_mb: float, limit_lines: int) -> None:
    """Refuse a file that is too long, in a small part of the time that parsing it would take."""
    feeds = returns = 0
    for block in _blocks(path, limit_mb):
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        if max(feeds, returns) > limit_lines:
            raise InputError(f"{path} is over the limit of {limit_lines:,} lines. Split it.")


def _texts(path: Path, limit_mb: float) -> Iterator[str]:
    decoder, held, ended = None, "", False
    for block in _blocks(path, limit_mb):
        decoder = decoder or _decoder(block)
        text = held + decoder.decode(block, final=not block)
        # A power cut can leave zeros at the end of a file. Anywhere else they mean binary data.
        body = text.rstrip("\0\x1a")
        if "\0" in body or (ended and body):
            raise InputError(f"{path} is not a text file. Save it as plain text (UTF-8).")
        ended = ended or "\0" in text
        held = "\r" if text.endswith("\r") and block else ""  # its \n may be in the next block
        yield body.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")


def _blocks(path: Path, limit_mb: float) -> Iterator[bytes]:
    """Yield the unpacked bytes, and last of all an empty block."""
    left = int(limit_mb * 1e6)
    too_large = InputError(f"{path} is over the limit of {limit_mb:g} MB. Is it the right file?")
    try:
        if path.stat().st_size > left:
            raise too_large
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while block := source.read(_BLOCK_BYTES):
                if (left := left - len(block)) < 0:
                    raise too_large
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    yield b""


def _decoder(start: bytes) -> codecs.IncrementalDecoder:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return codecs.getincrementaldecoder(encoding)("replace")
    head = start[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return codecs.getincrementaldecoder(encoding)("replace")
    return codecs.getincrementaldecoder("utf-8-sig")("pupilbox-cp1252")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are no UTF-8 as Windows writes them in western Europe."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("pupilbox-cp1252", _as_cp1252)


def printable(text: str) -> str:
    """Return `text` with whatever could start a new line or steer a terminal spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
