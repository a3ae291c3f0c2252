"""The parts of the kernel's `videodev2.h` that a capture needs, for 64-bit Linux."""

from __future__ import annotations

import ctypes
import fcntl
import mmap
import os
import select
from ctypes import c_char, c_int32, c_int64, c_uint8, c_uint32
from typing import Protocol

QUERYCAP, S_FMT, S_PARM = 0x80685600, 0xC0D05605, 0xC0CC5616
G_CTRL, S_CTRL = 0xC008561B, 0xC008561C
REQBUFS, QUERYBUF, QBUF, DQBUF = 0xC0145608, 0xC0585609, 0xC058560F, 0xC0585611
STREAMON = 0x40045612

VIDEO_CAPTURE, MEMORY_MMAP = 1, 1
CAP_VIDEO_CAPTURE, CAP_STREAMING = 0x1, 0x4000000
FLAG_ERROR, FLAG_MONOTONIC = 0x40, 0x2000
CID_EXPOSURE_AUTO, CID_EXPOSURE, CID_EXPOSURE_PRIORITY = 0x009A0901, 0x009A0902, 0x009A0903
CID_GAIN, CID_FOCUS, CID_FOCUS_AUTO = 0x00980913, 0x009A090A, 0x009A090C
EXPOSURE_MANUAL = 1


def _words(names: str) -> list[tuple[str, type[c_uint32]]]:
    return [(name, c_uint32) for name in names.split()]


class Capability(ctypes.Structure):
    _fields_ = (
        ("driver", c_char * 16),
        ("card", c_char * 32),
        ("bus_info", c_char * 32),
        *_words("version capabilities device_caps"),
        ("reserved", c_uint32 * 3),
    )


class Format(ctypes.Structure):
    _fields_ = (
        *_words("type padding width height pixelformat field bytesperline sizeimage"),
        ("rest", c_uint8 * 176),
    )


class StreamParameters(ctypes.Structure):
    _fields_ = (*_words("type capability mode numerator denominator"), ("rest", c_uint8 * 184))


class Control(ctypes.Structure):
    _fields_ = (("id", c_uint32), ("value", c_int32))


class BufferRequest(ctypes.Structure):
    _fields_ = _words("count type memory capabilities flags")


class Buffer(ctypes.Structure):
    _fields_ = (
        *_words("index type bytesused flags field"),
        ("seconds", c_int64),
        ("microseconds", c_int64),
        ("timecode", c_uint8 * 16),
        *_words("sequence memory offset padding length reserved request_fd"),
    )


def fourcc(name: str) -> int:
    """Return the code of a pixel format such as GREY."""
    return int.from_bytes(name.ljust(4).encode(), "little")


class Node(Protocol):
    """An open /dev/video file: the system calls that the driver makes."""

    def ioctl(self, request: int, argument: ctypes.Structure | c_uint32) -> None: ...

    def map(self, offset: int, length: int) -> mmap.mmap: ...

    def wait(self, timeout_s: float) -> bool: ...

    def close(self) -> None: ...


class KernelNode:
    """The real device file."""

    def __init__(self, path: str) -> None:
        self._fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def ioctl(self, request: int, argument: ctypes.Structure | c_uint32) -> None:
        fcntl.ioctl(self._fd, request, argument)

    def map(self, offset: int, length: int) -> mmap.mmap:
        return mmap.mmap(self._fd, length, offset=offset)

    def wait(self, timeout_s: float) -> bool:
        return bool(select.select([self._fd], [], [], timeout_s)[0])

    def close(self) -> None:
        os.close(self._fd)
