"""The frames that pass between host and Arduino. `docs/reference/firmware.md` explains them."""

from __future__ import annotations

import binascii
import re
import struct
from collections.abc import Iterable

from hw.boards.board import Pin
from hw.errors import SetupError

VERSION = 2
NAME = b"pupilbox"
BAUD = 250_000
BYTE_S = 10 / BAUD
TICKS_PER_S = 2_000_000
WRAP = 1 << 32

MOST_OUTPUTS, MOST_INPUTS = 17, 4
PWM_PINS = (3, 5, 6, 11)
FULL_LEVEL = 256

STOP, CONFIGURE, PING, PULSE, TRAIN, END, LEVEL = b"SCKPTEL"
HELLO, READY, PONG, BEGAN, ENDED, EDGES, REFUSED, CUT = b"hckpeirx"
LATE, BUSY, INVALID = 1, 2, 3
SILENCE, TOO_LONG = 1, 2
EDGES_LOST = 0x80
STAMP = struct.Struct("<BI")
ENDED_BODY = struct.Struct("<BIIH?")

_BODIES = {
    STOP: "",
    CONFIGURE: "22BI",
    PING: "B",
    PULSE: "BII",
    TRAIN: "BII3BIH",
    END: "B",
    LEVEL: "IH",
}
_START, _END = b"\xa5", b"\xa6"
_LONGEST_FRAME = 80
_FRAME = re.compile(b"\xa5([^\xa5\xa6]*)\xa6")
_SPECIAL = re.compile(b"[\xa5-\xa7]")
_ESCAPED = re.compile(b"\xa7(.)", re.DOTALL)


def pin_number(pin: Pin) -> int:
    """Return the number of a pin given as 7, "D7" or "A0". Refuse one that cannot be used."""
    named = re.fullmatch(r"A([0-5])|D?([0-9]{1,2})", str(pin).upper())
    number = -1 if named is None else int(named[1]) + 14 if named[1] else int(named[2])
    if number in (0, 1):
        problem = "carries the serial line"
    elif number == 13:
        problem = "is flashed by the boot loader, which would be a false trigger"
    elif not 0 <= number <= 19:
        problem = "is no digital pin of an Uno or Nano"
    else:
        return number
    raise SetupError(f"Arduino pin {pin} {problem}. Use 2 to 12, or A0 to A5.")


def port_masks(numbers: Iterable[int]) -> tuple[int, int, int]:
    """Return pins as bits of the chip's ports B (8 to 13), C (14 to 19) and D (0 to 7)."""
    bits = sum(1 << number for number in numbers)
    return bits >> 8 & 0x3F, bits >> 14, bits & 0xFF


def frame(content: bytes) -> bytes:
    """Return `content` with its checksum, escaped, between a start and an end mark."""
    checked = content + binascii.crc_hqx(content, 0xFFFF).to_bytes(2, "big")
    return _START + _SPECIAL.sub(lambda found: bytes([0xA7, found[0][0] ^ 0x20]), checked) + _END


def command(kind: int, *values: int) -> bytes:
    """Return the frame of one command."""
    return frame(struct.pack(f"<B{_BODIES[kind]}", kind, *values))


class Unframer:
    """Finds the sound frames in a stream, however it is split, and passes over all else."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Return the content of each frame that `data` completes."""
        data = self._rest + data
        start = data.rfind(_START, -_LONGEST_FRAME)
        self._rest = data[start:] if start > data.rfind(_END) else b""
        frames = (
            _ESCAPED.sub(lambda found: bytes([found[1][0] ^ 0x20]), inside)
            for inside in _FRAME.findall(data)
        )
        return [
            each[:-2] for each in frames if len(each) > 2 and not binascii.crc_hqx(each, 0xFFFF)
        ]
