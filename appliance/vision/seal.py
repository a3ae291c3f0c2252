"""A checksum at the end of a model file.

Spoiled weights would still load and measure wrongly, and a spoiled header can crash the runtime.
TFLite ignores bytes after the model, so a sealed file is still a TFLite file.
"""

from __future__ import annotations

import hashlib

_MARK = b"pupilbox segmenter 1"
_LENGTH = len(_MARK) + hashlib.sha256().digest_size


def seal(model: bytes) -> bytes:
    """Return a model with its checksum."""
    return model + _MARK + hashlib.sha256(model).digest()


def check(model: bytes) -> None:
    """Raise ValueError, with the cause, unless this is a whole pupilbox segmenter."""
    if model[4:8] != b"TFL3":
        raise ValueError("it is not a TFLite file")
    if not model[-_LENGTH:].startswith(_MARK):
        raise ValueError("it is another network, or is damaged and has lost its end")
    if seal(model[:-_LENGTH]) != model:
        raise ValueError("it is damaged: its checksum is wrong")
