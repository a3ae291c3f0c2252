"""A UVC camera as the kernel presents it: raw ioctl bytes, a first-in first-out queue, stamps."""

from __future__ import annotations

import ctypes
import errno
import mmap
import os
import re
import struct
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from hw.clock import Clock

# Numbers and offsets are spelled out here so that a mistake in the driver does not cancel itself.
EXPOSURE_AUTO, EXPOSURE, EXPOSURE_PRIORITY, GAIN = 0x9A0901, 0x9A0902, 0x9A0903, 0x980913
FOCUS, FOCUS_AUTO = 0x9A090A, 0x9A090C
_RANGES = {EXPOSURE_AUTO: (1, 3), EXPOSURE: (1, 150), EXPOSURE_PRIORITY: (0, 1), GAIN: (0, 100)}
_RANGES |= {FOCUS: (0, 250), FOCUS_AUTO: (0, 1)}
_POWER_ON = {EXPOSURE_AUTO: 3, EXPOSURE: 100, EXPOSURE_PRIORITY: 1, GAIN: 0}


def _fail(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class SimulatedUvc:
    """`picture` gives the scene at a time; `top_fps` maps each format on offer to its best rate.

    Pass `open` to the driver. `spoil` may change a frame's bytes, flags and stamp on their way.
    When `frozen` it sends nothing, and when `stuck` its last picture over and over. `slowness`
    stretches the time between frames, as dim light does. As with uvcvideo, a stamp is the
    arrival of the first packet: `readout_s` after the exposure has ended. With `padded`, a JPEG
    has restart markers with spare bytes before them, as Logitech's have.
    """

    def __init__(
        self, picture: Callable[[float], NDArray[Any]], top_fps: Mapping[str, float], clock: Clock
    ) -> None:
        self._picture, self._top_fps, self._clock = picture, top_fps, clock
        self._height, self._width = picture(0).shape
        self.plugged, self.frozen, self.metadata_node = True, False, False
        self.stuck, self.slowness = False, 1.0
        self.readout_s, self.padded = 0.0, False
        self._data, self._exposures = b"", 0
        self.spoil: Callable[[bytes, int, float], tuple[bytes, int, float]] = lambda *same: same
        self.controls = dict(_POWER_ON)
        self.format = next(iter(top_fps))
        self._fps = top_fps[self.format]
        self._busy = self._gone = False
        self._maps: list[mmap.mmap] = []
        self._queued: deque[int] = deque()
        self._filled: deque[tuple[int, int, int, float, int]] = deque()
        self._next_s, self._sequence = float("inf"), 0

    def unplug(self) -> None:
        """Pull the cable. Without power the camera forgets its controls."""
        self.plugged, self._gone, self.controls = False, True, dict(_POWER_ON)

    def open(self, path: str) -> SimulatedUvc:
        if not self.plugged or self._busy:
            raise _fail(errno.EBUSY if self.plugged else errno.ENOENT)
        self._busy, self._gone = True, False
        return self

    def close(self) -> None:
        self._busy, self._maps, self._next_s = False, [], float("inf")
        self._queued.clear()
        self._filled.clear()

    def map(self, offset: int, length: int) -> mmap.mmap:
        return self._maps[offset // 4096]

    def wait(self, timeout_s: float) -> bool:
        self._capture()
        if not self._filled and not self._gone:
            self._clock.sleep(min(timeout_s, self._next_s - self._clock.now_s() + 1e-6))
            self._capture()
        return self._gone or bool(self._filled)

    def ioctl(self, request: int, argument: ctypes.Structure | ctypes.c_uint32) -> None:
        data = memoryview(argument).cast("B")
        if self._gone:
            raise _fail(errno.ENODEV)
        if len(data) != request >> 16 & 0x3FFF or request >> 8 & 0xFF != ord("V"):
            raise _fail(errno.ENOTTY)
        self._capture()
        handlers = {
            0: self._query,
            5: self._set_format,
            8: self._allocate,
            9: self._describe,
            15: lambda data: self._queued.append(struct.unpack_from("I", data)[0]),
            17: self._dequeue,
            18: self._stream,
            22: self._set_rate,
            27: self._get_control,
            28: self._set_control,
        }
        handlers[request & 0xFF](data)

    def _query(self, data: memoryview) -> None:
        struct.pack_into("II", data, 84, 0x84A00001, 0x4A00000 if self.metadata_node else 0x4200001)

    def _set_format(self, data: memoryview) -> None:
        asked = bytes(data[16:20]).decode().removesuffix(" ")
        self.format = asked if asked in self._top_fps else next(iter(self._top_fps))
        line = {"GREY": self._width + 16, "MJPG": 0}.get(self.format, 2 * self._width)
        struct.pack_into(
            "II4sII", data, 8, self._width, self._height, self.format.ljust(4).encode(), 1, line
        )

    def _set_rate(self, data: memoryview) -> None:
        numerator, denominator = struct.unpack_from("II", data, 12)
        self._fps = min(denominator / numerator, self._top_fps[self.format])
        struct.pack_into("II", data, 12, 1, round(self._fps))

    def _get_control(self, data: memoryview) -> None:
        (control,) = struct.unpack_from("I", data)
        if control not in self.controls:
            raise _fail(errno.EINVAL)
        struct.pack_into("i", data, 4, self.controls[control])

    def _set_control(self, data: memoryview) -> None:
        control, value = struct.unpack_from("Ii", data)
        if control not in self.controls:
            raise _fail(errno.EINVAL)
        if control == EXPOSURE and self.controls.get(EXPOSURE_AUTO, 1) != 1:
            raise _fail(errno.EACCES)
        if control == FOCUS and self.controls.get(FOCUS_AUTO):
            raise _fail(errno.EACCES)
        self.controls[control] = min(max(value, _RANGES[control][0]), _RANGES[control][1])

    def _allocate(self, data: memoryview) -> None:
        count, kind, memory = struct.unpack_from("III", data)
        if (kind, memory) != (1, 1):
            raise _fail(errno.EINVAL)
        self._maps = [mmap.mmap(-1, 3 * self._width * self._height) for _ in range(count)]

    def _describe(self, data: memoryview) -> None:
        (index,) = struct.unpack_from("I", data)
        struct.pack_into("QI", data, 64, index * 4096, len(self._maps[index]))

    def _stream(self, data: memoryview) -> None:
        self._next_s, self._sequence = self._clock.now_s() + 1 / self._fps, 0

    def _dequeue(self, data: memoryview) -> None:
        if not self._filled:
            raise _fail(errno.EAGAIN)
        index, used, flags, stamp_s, sequence = self._filled.popleft()
        struct.pack_into("IIII", data, 0, index, 1, used, flags)
        struct.pack_into("qq", data, 24, *divmod(round(stamp_s * 1e6), 1_000_000))
        struct.pack_into("I", data, 56, sequence)

    def _capture(self) -> None:
        while self._next_s <= self._clock.now_s() and not self._gone:
            if self._queued and not self.frozen:
                index = self._queued.popleft()
                self._data = self._data if self.stuck and self._data else self._encode()
                data, flags, stamp_s = self.spoil(self._data, 0x2000, self._next_s)
                self._maps[index][: len(data)] = data
                self._filled.append((index, len(data), flags, stamp_s, self._sequence))
            self._sequence += not self.frozen  # it counts on when no buffer is free
            self._next_s += self.slowness / self._fps

    def _encode(self) -> bytes:
        half_exposure_s = self.controls.get(EXPOSURE, 0) / 20_000
        image = self._picture(self._next_s - self.readout_s - half_exposure_s).copy()
        self._exposures += 1
        image[-1, -1] = self._exposures * 61 % 256  # no two exposures of a still scene are alike
        if self.format == "MJPG":
            flags = [cv2.IMWRITE_JPEG_RST_INTERVAL, 4 * self.padded]
            jpeg = cv2.imencode(".jpg", cv2.cvtColor(image, cv2.COLOR_GRAY2BGR), flags)[1].tobytes()
            return re.sub(rb"(?=\xff[\xd0-\xd7\xd9])", bytes(11 * self.padded), jpeg)
        if self.format in ("YUYV", "UYVY"):
            planes = [image, np.full_like(image, 128)]
            return np.dstack(planes if self.format == "YUYV" else planes[::-1]).tobytes()
        if bits := {"Y10": 10, "Y12": 12, "Y16": 16}.get(self.format):
            return (image.astype("<u2") << bits - 8).tobytes()
        return np.pad(image, ((0, 0), (0, 16))).tobytes()
