"""Pupil Core's messages: a topic, a msgpack map, and perhaps a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import msgpack


def pack(topic: str, fields: Mapping[str, Any]) -> list[bytes]:
    """Return the frames of a message. The map repeats the topic, as Pupil Capture's do."""
    # A file name that is not UTF-8 can turn up in a fault's text.
    return [topic.encode(), msgpack.packb({**fields, "topic": topic}, unicode_errors="replace")]


def unpack(frames: Sequence[bytes]) -> tuple[str, dict[str, Any]]:
    """Return the topic and the map. Raises ValueError, saying what a message must be."""
    try:
        topic, fields = frames[0].decode(), msgpack.unpackb(frames[1])
    except (IndexError, TypeError, ValueError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("a message is a topic in UTF-8, then a msgpack map with text keys")
    return topic, fields


def number(value: object) -> float | None:
    """Return a field as a float, or None if it is no believable number."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12:
        return float(value)
    return None
